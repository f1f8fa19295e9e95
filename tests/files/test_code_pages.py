"""A few short words are enough to tell a code page."""

import pytest

from tests.files.samples import read

CHINESE = ["城市 北京 上海 广州", "性别 男 女", "flag 是 否", "city 杭州 成都 厦门", "等级 VIP客户 普通 A类"]
TAIWANESE = ["城市 台北 高雄 臺中", "性別 男 女", "sex 男 女", "city 宜蘭 嘉義 新竹", "職業 教師 工程師 學生"]
JAPANESE = [
    "都市 東京 大阪 札幌",
    "性別 男 女",
    "city 福岡 仙台 京都",
    "品名 りんご バナナ 牛乳",
    "ok はい いいえ",
]
KOREAN = ["도시 서울 부산 대구", "성별 남 여", "city 인천 제주 춘천", "직업 교사 학생 회사원"]
TABLES = {
    "gbk": [*CHINESE, "職業 教師 工程師 學生"],
    "gb18030": [*CHINESE[:1], "姓名 王𠮷 李明 张伟"],
    "big5": TAIWANESE,
    "shift_jis": JAPANESE,
    "euc_jp": JAPANESE,
    "euc_kr": KOREAN,
    "cp1252": [
        *("city Zürich Köln", "Größe groß müßig", "x PÄÄTÖS HYVÄÄ", "x Ärger Übel Öl", "unit °C µg ±1x"),
        *("x l’été déjà", "x AÇÃO SÃO", "x £a £b", "x Ål Øl Ås År Ær Ön Än"),
        *("bær Reykjavík Hafnarfjörður Þorlákshöfn", "x Hafnarfjörður Selfoss", "x Nový Starý"),
    ],
    "cp1250": ["miasto Łódź Wrocław"],
    "cp1254": ["şehir İstanbul Muğla Çankırı", "cinsiyet Kadın Erkek Diğer", "x İZMİR MUŞ"],
    "cp1251": ["город Москва Казань Самара", "x МОСКВА КАЗАНЬ", "пол мужской женский"],
    "cp1253": ["πόλη Αθήνα Θεσσαλονίκη Πάτρα"],
}


@pytest.mark.parametrize(("codec", "words"), [(codec, own) for codec in TABLES for own in TABLES[codec]])
def test_a_code_page_is_recognised(tmp_path, codec, words):
    name, *cells = words.split()
    text = f"{name},y\n" + "".join(f"{cell},{n}\n" for n, cell in enumerate(cells * 10))
    assert read(tmp_path / "export", text.encode(codec), "y")[0].get(name) == cells * 10
