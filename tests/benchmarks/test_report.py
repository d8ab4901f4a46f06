from clipbench._report import Badge, Table, show, write_page

HOSTILE = Table(["<i>"], [[Badge("<u>", "red")], ["[bold]{{ 1 + 1 }}<b>"]], title="<script>")


def test_text_stays_text_in_a_page(tmp_path):
    tables = dict.fromkeys(["learning", "race", "design"], HOSTILE)
    fields = {
        "left_out": ["A & B"],
        "figure": b"",
        "episodes": 1,
        "first_seed": 0,
        "clipped_arms": [],
    }
    fields |= {"versions": {"lib": ["<1>"]}, **tables}
    page = write_page(tmp_path, "_mujoco/report.html", "try", False, **fields).read_text()
    for text in ("A &amp; B", "&lt;script&gt;", "&lt;i&gt;", "lib &lt;1&gt;", "1 }}&lt;b&gt;</td>"):
        assert text in page
    assert '<td><span class="verdict red">&lt;u&gt;</span></td>' in page


def test_text_stays_text_in_the_terminal(capsys):
    show([HOSTILE])
    assert "[bold]{{ 1 + 1 }}<b>" in capsys.readouterr().out
