"""The benchmark harness: configs in, parquet tables out. The command line is its public interface."""
