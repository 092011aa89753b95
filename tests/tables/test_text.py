"""Text is decoded however an editor saved it."""

import pytest

from cohortsim.errors import InputError
from cohortsim.tables import decode_text

SCENARIO = 'title = "{}"\r\n[run]\r\nuntil = 20\r\n'


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        *(
            ("Kākāpō", name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Rehe in Thüringen – größere Bestände", "cp1252"),
        ("Été à 20 °C", "cp1252"),
        ("北海道のシカの個体数を管理する", "cp932"),
        ("Численность оленей в заповеднике", "cp1251"),
        ("사슴 개체군의 관리 계획입니다", "cp949"),
        ("鹿的种群数量和管理方法", "gbk"),
    ],
)
def test_the_encoding_is_detected(title, encoding):
    text = SCENARIO.format(title)
    assert decode_text(text.encode(encoding), "deer.toml") == text


def test_a_stray_byte_does_not_spoil_the_rest():
    assert decode_text("größere Bestände ".encode() + b"caf\xe9", "x") == "größere Bestände café"


def test_a_given_encoding_is_used_or_refused():
    assert decode_text("Łoś".encode("cp1250"), "elk.toml", "cp1250") == "Łoś"
    with pytest.raises(InputError, match=r"elk\.toml: line 2"):
        decode_text(b"a\n\xff", "elk.toml", "utf-8")
