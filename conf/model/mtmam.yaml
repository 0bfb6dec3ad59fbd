name: mtmam
