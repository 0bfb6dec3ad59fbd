name: gammadir
