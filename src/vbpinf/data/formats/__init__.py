"""One alignment format a file. Each turns text into rows, which `Alignment` then checks."""
