name: rtrev
