name: vt
