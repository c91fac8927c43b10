"""The commands that analyse a file or a store, and change neither."""
