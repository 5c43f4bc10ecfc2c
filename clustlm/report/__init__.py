"""What a run shows: progress bars, TensorBoard, tables, plots and sweep summaries."""
