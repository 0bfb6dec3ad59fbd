name: jc69
