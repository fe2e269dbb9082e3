from matplotlib import rc_context

from testbed.report.style import add_legend, canvas, image


def test_users_words_stay_text_and_a_logarithmic_axis_keeps_its_powers():
    words = [rf"{place} $\bm{{R}}$ \$" for place in ("x", "tick", "line", "title")]
    figure, axes = canvas(words[0], "y")
    axes.semilogy([words[1], "b"], [1, 1e4], label=words[2])
    axes.set_title(words[3])
    image(add_legend(figure), "pdf")
    with rc_context({"svg.fonttype": "none"}):
        drawn = image(figure, "svg").decode()
    assert all(f">{one}</text>" in drawn for one in words)
    assert "mathdefault" in drawn
    assert "}$</text>" not in drawn
