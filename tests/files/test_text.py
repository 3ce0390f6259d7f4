import pytest

from orchestrator.errors import InputError
from orchestrator.files.paths import expand_path
from orchestrator.files.text import read_text

TEXT = "* résumé at 25°C\nc1 a 0 2µ\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_lines_pasted_from_two_editors_are_each_read_right(tmp_path):
    (tmp_path / "f").write_bytes("1µ\n".encode() + "2µ\n".encode("cp1252") + "3Âµ\n".encode())
    assert read_text(tmp_path / "f") == "1µ\n2µ\n3µ\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("* дифференциальная пара, смещение\nr1 a 0 1k\n", "cp1251"),
        ("name: смещение\n", "cp1251"),
        ("* 差動対のオフセットを測定する回路です\nc1 a 0 2μ\n", "cp932"),
    ],
)
def test_other_scripts_in_windows_code_pages(tmp_path, text, encoding):
    (tmp_path / "f").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "f") == text


@pytest.mark.parametrize(
    ("content", "cause"), [(b"\x89PNG\0\0\0\1abc" * 9, "binary"), (b"x" * 200, "limit")]
)
def test_what_is_not_a_text_file_of_sane_size_is_refused(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", limit=150)


def test_paths_expand_variables_and_name_the_one_that_is_not_set(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("KIT", "kit")
    monkeypatch.delenv("NO_KIT", raising=False)
    assert expand_path("~/${KIT}/$KIT\\a.lib", tmp_path / "x") == tmp_path / "kit/kit/a.lib"
    with pytest.raises(InputError, match="NO_KIT"):
        expand_path("${NO_KIT}/a.lib", tmp_path)
