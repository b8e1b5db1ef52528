"""What forward models share, whatever their modality."""
