name: energy
width: 32
kernel_size: 9
scales: 1
alpha: 0.05
