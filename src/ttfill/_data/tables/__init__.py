"""From a table under anyone's headings to our columns. Files and DataFrames both come this way."""
