from tasks.markdown import markdown_table


def test_a_users_text_cannot_become_markup_or_break_a_row():
    table = markdown_table({"id": ["a|b\n<b>", "[x](y) _z_"], "load_mw": [None, 1.5]})
    rows = [[cell.strip() for cell in line[2:-2].split(" | ")] for line in table.splitlines()]
    assert rows[0] == ["id", "load_mw"]
    assert rows[2:] == [[r"a\|b &lt;b>", ""], [r"\[x\](y) \_z\_", "1.5"]]
