name: energy
width: 32
kernel_size: 9
scales: 2
alpha: 0.05
