def test_a(run, small_scans):
    o = run(f"train {small_scans} steps=2 architecture.width=8 loss=mse crop=[16,16]")
    print(o, list(o.folder.iterdir()))
    print(run(f"reconstruct {small_scans} iterations=2 checkpoint={o.folder}"))
    print(run("train stepz=2", check=False).refusal)
