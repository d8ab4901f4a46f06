from clipbench._report import Html, Page, badge, table


def test_text_stays_text_and_only_markup_is_markup(tmp_path):
    template = tmp_path / "body.html"
    template.write_text("$name $rows")
    page = Page("clipenvs try", "A & B", template, data="a.csv", quick_means="less")
    rows = table(["<i>"], [[badge("<u>", "red")], [Html("<b>kept</b>")]])
    page.write(tmp_path, False, {"lib": ["<1>"]}, name="<script>$title", rows=rows)
    written = (tmp_path / "report.html").read_text()
    for text in ("A &amp; B", "&lt;script&gt;$title", "&lt;i&gt;", "&lt;u&gt;", "lib &lt;1&gt;"):
        assert text in written
    assert "<td><b>kept</b></td>" in written
