"""Telling Chinese, Japanese and Korean code pages from each other and from the rest.

They share most of their byte pairs, so nearly any of them decodes a file. But only the right one gives
everyday characters. General detectors look for running prose, and a table has just a few short words.
"""

import codecs
import re
from math import log
from typing import NamedTuple

_SIMPLIFIED = (
    "的一是不了在人有我他这中大来上国个到说们为子和你地出道也时年得就要下以生会自着去过家学对可里后小心多天"
    "能好都然没日起还发成事只作当想看文无开手用主行方前所本见经面公同三已老从动两长知民现分将外但身高意进法"
    "实回二理美点月明其种全工部正名定女男问力机等新重电东西南北京海广州深圳市省区县城江山河湖苏浙川津武汉安"
    "否别性龄额金类型号码户客收入量数价格品产业务员单订状态标签果结流失常通银付款退费信交易级低期间华王李张"
)
_TRADITIONAL = (
    "的一是不了在人有我他這中大來上國個到說們為子和你地出道也時年得就要下以生會自著去過家學對可裡後小心多天"
    "能好都然沒日起還發成事只作當想看文無開手用主行方前所本見經面公同三已老從動兩長知民現分將外但身高意進法"
    "實回二理美點月明其種全工部正名定女男問力機等新重電東西南北台臺灣雄桃園竹市區縣城江山花蓮基隆香港九龍安"
    "否別性齡額金類型號碼戶客收入量數價格品產業務員單訂狀態標籤果結流失常通銀付款退費信交易級低期間華王李陳"
)
_JAPANESE = (
    "日一国会人年大十二本中長出三同時政事自行社見月分議後前民生連五発間対上部東者地合市業内相方四定今回新場"
    "金員九入選立開手米力学問高代明実円関決子動京全目表通外最現理調体化田当八六約主題下首意法不来作性的要用"
    "都道府県区町村阪名古屋北海福岡神奈川横浜札幌千葉埼玉山西南男女齢別額顧客番号商品価格数量売有無解結果種"
    "類住所氏地域購買契続継支払正常異佐藤鈴木"
)
_KOREAN = (
    "이다의는에을를하가고한지로기서사은도리자시대어인수나아정있적부일해상전구주제보으성장라소공원들국동과스"
    "면여게만화경비문내우개신요연위회관마계학무생용중세조치미거유방모오실진분물선행영통발금업간안명재산남북"
    "울광천강충청부객별역액령예니탈결품격량번호등급류태입매출판급종료김박최없음반정상취월년형카드현름"
)
_KANA = re.compile("[ぁ-ヿ]")
_LATIN = re.compile("[A-Za-z]")
_SIGNS = "、。，（）：・／－％　０１２３４５６７８９"
_MOST_WORDS = 2_000


class _CodePage(NamedTuple):
    codec: str
    frequent: str
    standard: str
    """The codec of a national standard that lists its everyday characters first."""
    first: bytes
    last: bytes
    everyday: int
    """How many characters lie from `first` to `last`."""

    def is_everyday(self, letter: str) -> bool:
        return self.first <= letter.encode(self.standard, "ignore") <= self.last

    def is_frequent(self, letter: str) -> bool:
        kana = self.standard == "euc_jp" and _KANA.match(letter)
        return letter in self.frequent or letter in _SIGNS or bool(kana)


_CODE_PAGES = (
    _CodePage("gb18030", _SIMPLIFIED, "gb2312", b"\xb0\xa1", b"\xd7\xf9", 3_755),
    _CodePage("cp950", _TRADITIONAL, "big5", b"\xa4\x40", b"\xc6\x7e", 5_401),
    _CodePage("cp932", _JAPANESE, "euc_jp", b"\xb0\xa1", b"\xcf\xd3", 2_965),
    _CodePage("euc_jp", _JAPANESE, "euc_jp", b"\xb0\xa1", b"\xcf\xd3", 2_965),
    _CodePage("cp949", _KOREAN, "euc_kr", b"\xb0\xa1", b"\xc8\xfe", 2_350),
    _CodePage("gb18030", _TRADITIONAL, "big5", b"\xa4\x40", b"\xc6\x7e", 5_401),
)


def east_asian_code_page(sample: bytes) -> str | None:
    """The code page under which the sample's words are likeliest, if any gives words at all."""
    # No byte below 0x30 is ever the second of a character.
    words = [word for word in dict.fromkeys(re.split(rb"[\x00-\x2f]", sample)) if not word.isascii()]
    text = b" ".join(words[:_MOST_WORDS])
    fits = [(fit, page) for page in _CODE_PAGES if (fit := _log_likelihood(text, page)) is not None]
    return max(fits, key=lambda pair: pair[0])[1].codec if fits else None


def _log_likelihood(sample: bytes, page: _CodePage) -> float | None:
    try:
        text = codecs.getincrementaldecoder(page.codec)().decode(sample)
    except UnicodeError:
        return None
    total, letters, plausible, frequents = 0.0, 0, 0, 0
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        alone = len(run[0]) == 1
        # An accent and the letter after it make one character, which then stands inside a Latin word.
        in_a_word = len(run[0]) < 3 and _LATIN.search(text[max(run.start() - 1, 0) : run.end() + 1])
        for letter in run[0]:
            frequent, everyday = page.is_frequent(letter), page.is_everyday(letter)
            total += log(0.5 / 300 if frequent else 0.48 / page.everyday if everyday else 0.02 / 10_000)
            if in_a_word and not alone and (frequent or everyday):
                continue  # As in `VIP客户`, but also in `PÄÄTÖS`: it shows nothing.
            letters += 1
            frequents += frequent and not in_a_word
            plausible += not in_a_word and (frequent or (everyday and not alone))
    # From 0xC0 on, the code pages of alphabets have their letters, and two of those may pass for a character.
    alphabet = not re.search(rb"[\x80-\xbf]", sample)
    enough = frequents > letters / 3 if alphabet else frequents or plausible > 5
    return total if plausible > 0.6 * letters and enough else None
