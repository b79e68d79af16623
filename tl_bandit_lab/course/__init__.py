"""The course: its assignments, and the grading of students' agents."""
