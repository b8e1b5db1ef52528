# Without dataset.root: $MAYO_ROOT, then data/mayo.
name: mayo
