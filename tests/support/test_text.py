"""Decoding files as editors and spreadsheets save them."""

import gzip

import pytest

import phimdp_jax as phi
from phimdp_jax.config import layering as config
from phimdp_jax.support import text

TEXT = "# Zürich, ação – 5 €\n[cost]\nbeta = 0.5\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "config.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert phi.read_text(path) == TEXT
    assert config.resolve(file=path)["cost"]["beta"] == 0.5


def table(word):
    return "observation,action,reward\n" + f"{word},go,1\n" * 200


@pytest.mark.parametrize(
    "word",
    ["Zürich", "ação", "¿qué?", "größer", "été", "œuf", "20°C", "5 µm²", "£5", "“été” – x"],
)
def test_western_text_needs_no_encoding(tmp_path, word):
    (tmp_path / "log.csv").write_bytes(table(word).encode("cp1252"))
    assert phi.read_text(tmp_path / "log.csv") == table(word)


@pytest.mark.parametrize("word", ["ΔT", "ΔT,ΔT,ΔT", "✅,✅", "→", "✅", "≥5", "да", "左"])
def test_utf_8_that_would_look_tidier_in_another_encoding_stays_utf_8(tmp_path, word):
    (tmp_path / "log.csv").write_bytes(table(word).encode())
    assert phi.read_text(tmp_path / "log.csv") == table(word)


def test_a_byte_order_mark_overrules_a_named_encoding(tmp_path):
    (tmp_path / "file").write_bytes(TEXT.encode("utf-8-sig"))
    assert phi.read_text(tmp_path / "file", encoding="cp1251") == TEXT


def test_gzip_is_unpacked(tmp_path):
    (tmp_path / "file").write_bytes(gzip.compress(TEXT.encode("utf-16"), mtime=0))
    assert phi.read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("дождь", "cp1251"), ("天气预报", "gbk"), ("暑い", "cp932")],
)
def test_other_scripts_need_their_encoding_named(tmp_path, word, encoding):
    path = tmp_path / "log.csv"
    path.write_bytes(table(word).encode(encoding))
    with pytest.raises(phi.InputError, match=r"line 2: .* another encoding"):
        phi.read_text(path)
    assert phi.read_text(path, encoding=encoding) == table(word)


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        ("é\né\n".encode() + b"\xe9\n", "utf-8", "line 3: not valid utf-8"),
        ("ab\ncd".encode("utf-16")[:-1], None, "damaged or in another encoding"),
        (b"one line\nand a \0 in another", None, "line 2: has a zero byte"),
        (b"PK\x03\x04rest", None, "Excel workbook"),
        (b"fine", "klingon", "'klingon' is not a known text encoding"),
        (b"x" * 101, None, "too large"),
        (gzip.compress(b"x" * 101, mtime=0), None, "too large"),
        (gzip.compress(b"cut short", mtime=0)[:-4], None, "damaged or cut short"),
    ],
)
def test_faults_name_their_cause(tmp_path, monkeypatch, data, encoding, message):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(phi.InputError, match=message):
        phi.read_text(tmp_path / "file", encoding=encoding)


@pytest.mark.parametrize("name", ["missing", ".", "nul\0"])
def test_unreadable_paths_are_input_errors(tmp_path, name):
    with pytest.raises(phi.InputError, match="cannot be read"):
        phi.read_text(tmp_path / name)
