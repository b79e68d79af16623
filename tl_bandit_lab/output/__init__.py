"""What every report is made with: text tables, LaTeX and Markdown, HTML pages, and saved figures."""
