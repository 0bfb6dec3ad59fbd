"""Dates and calibrations, from what people write to each tip's range."""

import gzip
import re
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vbpinf.data.dates.calibrations import read_age, read_calibrations
from vbpinf.data.dates.contradictions import RequiredClade, refuse_clades_younger_than_tips
from vbpinf.data.dates.date_table import dates_in_table
from vbpinf.data.dates.names import dates_in_names
from vbpinf.data.dates.tips import TipReader, Written
from vbpinf.data.dates.written import calendar_day, read_date
from vbpinf.data.faults import Fault
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.matching import TaxonNames
from vbpinf.data.timing import AgePrior

INF = float("inf")
TAXA = ("ant", "bee", "cow", "dog")


def year(text):
    day = date.fromisoformat(text)
    start, end = date(day.year, 1, 1), date(day.year + 1, 1, 1)
    return day.year + (day - start) / (end - start)


def ranges(written, taxa, date_format="auto", ledger=None):
    """Each tip's dates, or its ages."""
    tips = TipReader(written, taxa, ledger or Ledger()).read(date_format)
    if tips.date_zero is None:
        return [(low + tips.age_zero, high + tips.age_zero) for low, high in tips.tips]
    assert min(low for low, _ in tips.tips) == 0
    return [pytest.approx((tips.date_zero - high, tips.date_zero - low), abs=1e-9) for low, high in tips.tips]


def together(*texts, date_format="auto"):
    ledger = Ledger()
    written = [Written(text, Origin("dates.csv", line)) for line, text in enumerate(texts, 1)]
    found = ranges(written, [f"t{row}" for row in range(len(texts))], date_format, ledger)
    return found, {fate: " ".join(ledger.remarks(fate)) for fate in ("applied", "noted", "warned")}


@pytest.fixture
def table(tmp_path):
    def read(content, taxa=TAXA, ages=False):
        (tmp_path / "dates.txt").write_text(content, encoding="utf-8")
        ledger = Ledger()
        written = dates_in_table(str(tmp_path / "dates.txt"), TaxonNames(taxa), ages, ledger)
        return [one.text for one in written], " ".join(ledger.remarks("warned") + ledger.remarks("noted"))

    return read


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.dates(date(1950, 1, 1), date(2049, 12, 31)))
def test_every_spelling_of_a_day_is_that_day(day):
    spellings = {
        "dmy": "%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y%m%d|%d-%b-%Y|%d %B %Y|%b %d, "
        "%Y|%Y-%b-%d|%d%b%Y|%d-%b-%y|%d.%m.%Y",
        "mdy": "%m/%d/%Y|%m/%d/%y|%m-%d-%Y|%Y-%m-%d 00:00:00|%Y-%m-%dT00:00:00Z|%m/%d/%Y 12:00 AM",
    }
    for order, patterns in spellings.items():
        for text in (day.strftime(pattern) for pattern in patterns.split("|")):
            for spelt in (text, re.sub(r"(?<=[-/.])0(?=\d\b)(?!\d$)", "", text)):
                assert read_date(spelt, order)[:2] == pytest.approx([year(str(day))] * 2, abs=1e-9), spelt
    assert calendar_day(year(str(day))) == day


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("2012.02", 2012.02, 2012.02),
        ("2012,02", 2012.02, 2012.02),
        ("2019-01-01T12:00", 2019 + 0.5 / 365, 2019 + 0.5 / 365),
        ("2019-04", year("2019-04-01"), year("2019-05-01")),
        ("Apr-2019", year("2019-04-01"), year("2019-05-01")),
        ("2019-04-00", year("2019-04-01"), year("2019-05-01")),
        ("2019-04 (Day unknown)", year("2019-04-01"), year("2019-05-01")),
        ("2020-XX-XX", 2020, 2021),
        ("201X-XX-XX", 2010, 2020),
        ("2020-01-1X", year("2020-01-10"), year("2020-01-20")),
        ("2020-02-XX", year("2020-02-01"), year("2020-03-01")),
        ("2020-W10", year("2020-03-02"), year("2020-03-09")),
        ("[2004.43:2005.58]", 2004.43, 2005.58),
        ("b(2004,2005)", 2004, 2005),
        ("2014/2019", 2014, 2020),
        ("2014-2019", 2014, 2020),
        ("2014-03-01/2014-04", year("2014-03-01"), year("2014-05-01")),
        ("NA:2018-02-01", -INF, year("2018-02-01")),
        ("<1990", -INF, 1990),
        ("<=1990", -INF, 1991),
        ("l(1990.5)", 1990.5, INF),
        *((text, -INF, INF) for text in ("", "?", "NA", "XXXX-XX-XX", "not collected")),
    ],
)
def test_partial_dates_and_ranges(text, low, high):
    assert read_date(text)[:2] == pytest.approx((low, high), abs=1e-9)


@pytest.mark.parametrize(
    "text", ["2019-02-29", "2019-13", "2019/2014", "2,012", "spring", "<NA", "Oct-14", "20120.5x"]
)
def test_what_is_no_date_is_refused_with_its_taxon_and_line(text):
    with pytest.raises(Fault, match=f"for 't1', .*{re.escape(text)}") as refusal:
        together("2019-01-01", text, "2020-01-01")
    assert refusal.value.line == 2


def test_day_and_month_are_decided_once_for_a_file_or_asked_for():
    for other, meant in (("3/18/2020", "2020-03-04"), ("29/02/2020", "2020-04-03")):
        found, said = together("03/04/2020", other)
        assert found[0] == (year(meant), year(meant)) and other in said["applied"]
    with pytest.raises(Fault, match="date_format=dmy or date_format=mdy"):
        together("03/04/2020", "05/05/2021")
    with pytest.raises(Fault, match="different orders"):
        together("13/04/2020", "04/13/2020")
    with pytest.raises(Fault, match="year, month, day"):
        together("14-06-15", "15-07-20")
    with pytest.raises(Fault, match="not in the calendar"):
        together("03/04/2020", "04/13/2020", date_format="dmy")
    assert together("03/04/2020", "2021.5", date_format="mdy")[0][0] == (year("2020-03-04"),) * 2


def test_a_bare_year_is_a_range_only_among_finer_dates():
    assert together("2019", "2020.0", "2021-XX-XX")[0] == [(2019, 2019), (2020, 2020), (2021, 2021)]
    assert together("2019", "2020.0", "2021-01-01")[0] == [(2019, 2020), (2020, 2021), (2021, 2021)]
    assert together("2019", "2020.0", "2021.37")[0] == [(2019, 2020), (2020, 2020), (2021.37, 2021.37)]


def test_missing_dates_and_open_ranges_are_closed_aloud():
    found, said = together("2000", "2010", "", "<2005", ">2008", ">2012")
    assert found[2:] == [(2000, 2012), (1988, 2005), (2008, 2012), (2012, 2024)]
    assert "'t2'" in said["warned"] and "'<2005' is 1988 to 2005" in said["warned"]
    assert "5 dates for 6 taxa" in said["applied"]
    assert together("1991-XX-XX", "20XX-XX-XX", "2013-XX-XX")[0][1] == (2000, 2014)


def test_ages_count_back_and_other_numbers_forward():
    found, said = together("100", "2500", "[40000:45000]", ">44000", date_format="ages")
    assert found == [(100, 100), (2500, 2500), (40000, 45000), (44000, 89900)] and "older" in said["applied"]
    found, said = together("0", "14", "30.5")
    assert found == [(0, 0), (14, 14), (30.5, 30.5)] and "date_format=ages" in said["applied"]
    with pytest.raises(Fault, match="is a date"):
        together("10", "2020-01-01", date_format="ages")


def test_a_spreadsheets_damage_is_named():
    found, said = together("43831", "2020-02-01", "2019")
    assert found[0] == (2020, 2020) and "2020-01-01" in said["warned"]
    assert "bare year" in together("1905-07-12", "2020-02-01")[1]["warned"]
    assert "1 January" in together("2019-01-01", "2020-01-01", "2020-02-07")[1]["noted"]
    assert "2014-06" in together(*(f"2012.{month:02}" for month in range(1, 13)))[1]["warned"]
    days = [str(date(2020, 1, 1) + timedelta(37 * step)) for step in range(30)]
    assert not any(together(*days)[1][fate] for fate in ("warned", "noted"))
    with pytest.raises(Fault, match="'201201' of 't1' is no year"):
        together("2012.5", "201201", "2013.5")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("A/Town/3/2007|X1|07/27/2007|H3N2/4-1412", "07/27/2007"),
        ("A/Town/1995/2007|X1|2007|H3N2/4-1999", "2007"),
        ("A/Town/12/3/2007|X1||H3N2/4-1412", "2007"),
        ("A/Town/3/2007(H3N2)", "2007"),
        ("hCoV-19/US/2020-01/2020|EPI_ISL_1|2020-03-01|Asia", "2020-03-01"),
        ("KM1_2014-05-28_Kenema", "2014-05-28"),
        ("KM1/2014/05/28", "2014/05/28"),
        ("KM1_12-Oct-2014", "12-Oct-2014"),
        ("strain_1999_2004.37", "2004.37"),
        ("KM1|2014-05-28|2014.403", "2014-05-28"),
        ("KM1_3/18/20", "3/18/20"),
        ("KM1_2014-05", "2014-05"),
        ("KM1|<1990", "<1990"),
        ("BE1987s89", ""),
    ],
)
def test_the_date_in_a_name(name, text):
    assert dates_in_names([name, "a|2001-01-01|x", "b|2002-01-01|y"], "auto")[0].text == text


def test_names_without_dates_or_with_two_are_refused():
    assert [one.text for one in dates_in_names(["a_1_0", "b_2_1950", "c_12500.5"], "ages")] == [
        "0",
        "1950",
        "12500.5",
    ]
    assert [one.text for one in dates_in_names(["hSCar1918", "aDuck1985"], "auto")] == ["1918", "1985"]
    assert dates_in_names(["a_27_07_2007", "b_1_2_2008"], "auto")[0].text == "27_07_2007"
    for names in (TAXA, ["ant_0800", "bee_4055"], ["ant_1", "bee_2", "cow_4"]):
        with pytest.raises(Fault, match="such as 'ant"):
            dates_in_names(names, "auto")
    with pytest.raises(Fault, match="two dates"):
        dates_in_names(["a|2020-03-01|2020-04-20"], "auto")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{name}\t{date}"),
        ("4\n", "{name}  {date}"),
        ("name, date\n", "{name}, {date}"),
        ("Samples of the study;;\n\nTaxon;Date;Age\n", "{name};{date};4{n}"),
        ("id,date,strain,note\n", '{n},{date},"{name}","one, ""two""\nthree"'),
        ("accession\tdate_submitted\tCollection Date\n", "{name}\t2024-01-01\t{date}"),
        ('"name" "date"\n', '"{n}" "{name}" "{date}"'),
        ("date\n", "{name}\t{date}"),
        ("", "{n},{name},{date},Peru"),
        ("#name\tdate\tnum_date\n", "{name}\t{date}\t2001.1"),
    ],
)
def test_tables_in_their_usual_shapes(table, header, row):
    dates = ["2001-02-03", "2002-03-04", "2003-04-05", "2004-05-06"]
    rows = [
        row.format(name=name, date=day, n=n) for n, (name, day) in enumerate(zip(TAXA, dates, strict=True))
    ]
    assert table(header + "\n".join(reversed(rows)))[0] == dates


def test_dates_in_several_columns(table):
    assert table("".join(f"{name} 12 Oct 2014\n" for name in TAXA))[0][0] == "12 Oct 2014"
    assert "number 2, not number 3" in table("".join(f"{name},2012,5\n" for name in TAXA))[1]
    rows = "".join(f"{name},2001,{n + 1},\n" for n, name in enumerate(TAXA))
    assert table("name,year,month,day\n" + rows)[0][1] == "2001-2"
    rows = "".join(f"{name},2001.5,200{n + 2}\n" for n, name in enumerate(TAXA))
    assert table("name,date_min,date_max\n" + rows)[0][1] == "2001.5:2003"
    with pytest.raises(Fault, match="'onset date' and 'death date'"):
        table("name,onset date,death date\n" + rows)
    with pytest.raises(Fault, match="more cells than the header"):
        table("name,date\n" + rows)
    with pytest.raises(Fault, match="date_format=ages"):
        table("name,age\nant,1\nbee,2\ncow,3\ndog,4")


def test_names_are_matched_or_shown_from_each_side(table):
    numbered = "row,name,date\n1,3,2003\n2,1,2001\n3,2,2002"
    assert table(numbered, ("001", "002", "003"))[0] == ["2001", "2002", "2003"]
    texts, said = table("KX100001,2001\nb c,2002\nd,2003", ("a|KX100001.1", "B_c", "d 16S gene"))
    assert texts == ["2001", "2002", "2003"] and "matched loosely" in said
    texts, said = table("ant,2001\nbee,2002\nyak,2000\ncaw,2003\ndog,2004\nmrca(ant bee),1990")
    assert texts[2] is None and "'cow'" in said and "nearest is 'caw'" in said and "ancestor" in said
    with pytest.raises(Fault, match="4 of the 4 taxa: 'ant'.*nearest is 'ant1'"):
        table("name,date\nant1,2001\nbee1,2002")
    with pytest.raises(Fault, match="'2005' here, and '2001' on line 1"):
        table("ant,2001\nbee,2002\ncow,2003\ndog,2004\nant,2005")


@pytest.mark.parametrize(
    ("alignment", "dates", "tolerance"),
    [
        ("dated/ebola.fasta.gz", "ebola.dates.tsv", 1e-7),
        # These tables count days from 1, in years of 365.25, and pad a bare year.
        ("dated/h3n2.fasta", "h3n2.dates.tsv", 0.006),
        ("dated/h3n2_na_500.fasta.gz", "h3n2_na_500.metadata.csv", 0.006),
        ("real/h3n2_na_200.fasta", "h3n2_na_200.metadata.csv", 0.006),
    ],
)
def test_real_names_agree_with_their_published_tables(shared, alignment, dates, tolerance):
    path = shared / "data" / alignment
    content = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    taxa = re.findall("^>(.*)", content, re.MULTILINE)
    listed = dates_in_table(str(shared / "data/dated" / dates), TaxonNames(taxa), False, Ledger())
    for found, one in zip(ranges(dates_in_names(taxa, "auto"), taxa), listed, strict=True):
        low, high = found.expected
        assert low - tolerance < float(one.text) < high + tolerance


@pytest.mark.parametrize(
    "content",
    [
        "name\ttaxa\tage\npair\tant, cow\tnormal(6, 0.5)\nall\troot\tlognormal(1, 0.5, 10)",
        'name,taxa,age\npair,"ant,cow","normal(6, 0.5)"\nall,ROOT,"LogNormal(mu=1, sigma=0.5, offset=10)"',
        "name,taxa,age\npair,ant,cow,normal(6, 0.5)\n# from fossils\nall,root,lognormal(1,0.5,10)",
        "pair ant,cow normal(6, 0.5)\nall root lognormal(1, 0.5, 10)",
        "Age;Name;Taxa;Source\nnormal(6,0.5);pair;ant cow;Benton\nlognormal(1,0.5,10);all;root;",
    ],
)
def test_calibrations_in_their_usual_shapes(tmp_path, content):
    (tmp_path / "fossils").write_text(content)
    found = [one for one, _ in read_calibrations(str(tmp_path / "fossils"), TaxonNames(TAXA), Ledger())]
    assert [(one.name, one.taxa, one.age.kind, one.age.values) for one in found] == [
        ("pair", (0, 2), "normal", (6, 0.5)),
        ("all", (0, 1, 2, 3), "lognormal", (1, 0.5, 10)),
    ]


def test_every_faulty_calibration_is_listed_with_its_line(tmp_path):
    faults = {
        "ant,caw\tnormal(6, 1)": "nearest is 'cow'",
        "ant\tnormal(6, 1)": "two or more taxa",
        "root\tgamma(1, 2)": "none of normal(mean, sd)",
        "root\tnormal(6)": "normal(mean, sd)",
        "root\tnormal(6, 0)": "sd above 0",
        "root\tuniform(7, 6)": "low below its high",
        "root\tlognormal(65, 1, 0)": "logarithm",
        "root\texponential(offset=5, mean=1)": "exponential(mean, offset)",
    }
    (tmp_path / "fossils").write_text("name\ttaxa\tage\n" + "".join(f"x\t{row}\n" for row in faults))
    ledger = Ledger()
    assert not read_calibrations(str(tmp_path / "fossils"), TaxonNames(TAXA), ledger)
    for line, (said, cause) in enumerate(zip(ledger.remarks("refused"), faults.values(), strict=True), 2):
        assert f"line {line}:" in said and cause in said


def test_the_quantiles_of_ages_are_scipys():
    from scipy import stats

    for text, density in {
        "normal(6, 0.5)": stats.norm(6, 0.5),
        "uniform(2, 5)": stats.uniform(2, 3),
        "lognormal(1, 0.5, 10)": stats.lognorm(0.5, 10, 2.718281828459045),
        "exponential(3, 10)": stats.expon(10, 3),
    }.items():
        assert read_age(text).quantile(0.9) == pytest.approx(density.ppf(0.9)) and str(read_age(text)) == text
    assert read_age("exponential(3)") == AgePrior("exponential", (3, 0))


def test_six_digits_are_a_month_only_if_all_could_be():
    assert together("201412", "201501")[0] == [(year("2014-12-01"), 2015), (2015, year("2015-02-01"))]
    assert together("201412", "201577")[0] == [(201412, 201412), (201577, 201577)]


def test_what_beast_users_bring(table):
    assert table("ant=2001.5,\n\tbee = 2002,cow=2003-04-01,\ndog=2004")[0] == [
        "2001.5",
        "2002",
        "2003-04-01",
        "2004",
    ]
    assert (
        "'precision' is not applied"
        in table("name,date,precision\n" + "".join(f"{t},2001,1\n" for t in TAXA))[1]
    )
    assert [one.text for one in dates_in_names(["B.US.1998.x.AY331295", "C.ZA.2003.y"], "auto")] == [
        "1998",
        "2003",
    ]


def test_calibrations_that_may_not_mean_what_they_do(tmp_path):
    (tmp_path / "fossils").write_text("name\ttaxa\tage\tstem\nall\troot\tlognormal(20, 0.5)\ttrue\n")
    read_calibrations(str(tmp_path / "fossils"), TaxonNames(TAXA), ledger := Ledger())
    assert "'stem' are not applied" in ledger.remarks("warned")[0] and "mu=2.87" in ledger.remarks("noted")[0]
    clade = RequiredClade("it", frozenset({0, 1}), Origin("fossils"), AgePrior("normal", (8, 0.2)))
    for oldest, fates in ((7.9, []), (8.4, ["warned"]), (9, ["refused"])):
        refuse_clades_younger_than_tips([clade], [0, oldest, 20, 0], TAXA, ledger := Ledger())
        assert [one.fate for one in ledger.statements] == fates
