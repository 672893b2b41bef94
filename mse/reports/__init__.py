"""What people read without Python: the HTML reports, the workbook and tidy CSV."""
