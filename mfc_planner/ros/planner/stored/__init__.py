"""Plans that are kept whole: previews and plan files, and flying one of them as it is."""
