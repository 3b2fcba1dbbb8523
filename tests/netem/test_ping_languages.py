"""Ping and fping logs are read by their structure, and checked against their summaries."""

import re

import pytest

from netem import InputError
from netem.traces import read_trace

HEADER = "PING 10.1.1.7 (10.1.1.7) 56(84) bytes of data."
REPLY = "64 bytes from 10.1.1.7: icmp_seq={} ttl=61 time={} ms"
SUMMARY = "{} packets transmitted, {} received, 1% packet loss, time 9ms"
ERROR = "From 10.1.1.1 icmp_seq={} Destination Host Unreachable"


def recorded(lines, encoding="utf-8", **options):
    return read_trace(("\n".join(lines) + "\n").encode(encoding), rtt="full", **options)


def read(lines, encoding="utf-8", **options):
    return [d and d / 1e6 for d in recorded(lines, encoding, **options).delays]


def stamped(lines):
    return [f"2026-03-04 10:00:{second:02} {line}" for second, line in enumerate(lines) if line]


@pytest.mark.parametrize(
    ("encoding", "reply", "summary"),
    [
        (
            "gbk",
            "64 字节，来自 h: icmp_seq={} ttl=61 时间={} 毫秒",
            "已发送 5 个包， 已接收 2 个包, 60% x",
        ),
        (
            "euc_jp",
            "64 バイト h: icmp_seq={} ttl=61 時間={}ミリ秒",
            "送信 5, 受信 2, +1 エラー, 損失 60%",
        ),
        (
            "koi8_r",
            "64 байт от h: icmp_seq={} ttl=61 время={} мс",
            "5 передано, 2 получено, 60% потерь",
        ),
        (
            "cp1252",
            "64 octets de h : icmp_seq={} ttl=61 temps={}\xa0ms",
            "5 transmis, 2 reçus, 60\xa0%",
        ),
        (
            "cp1250",
            "64 bajtů od h: pořadí={} TTL=61 čas={} ms",
            "5 odesláno, 2 přijato, 60% ztráta",
        ),
        ("ascii", f"\x1b[32m{REPLY}\x1b[0m", "\x1b[1m5\x1b[0m packets transmitted, 2 received"),
        ("cp1252", REPLY, SUMMARY.format(5, 2).replace(" ", "\xa0")),
    ],
)
def test_linux_ping_is_read_in_any_language(encoding, reply, summary):
    lines = [HEADER, reply.format(2, "7.5"), reply.format(3, "8,25"), "", "--- h ---", summary]
    expected = [None, 7.5, 8.25, None, None]
    assert read(lines) == read(lines, encoding) == read(stamped(lines), encoding) == expected


# By code page: the header, a reply, a timeout, an error, the summary's title and the summary.
WINDOWS = {
    "cp850": "Ping wird ausgeführt für @ mit 32 Bytes Daten:|"
    "Antwort von @: Bytes=32 Zeit{}ms TTL=61|"
    "Zeitüberschreitung der Anforderung.|Antwort von @: Zielhost nicht erreichbar.|"
    "Ping-Statistik für @:|    Pakete: Gesendet = 5, Empfangen = 3, Verloren = 2",
    "cp858": "Envoi d'une requête 'Ping'  @ avec 32 octets de données\xa0:|"
    "Réponse de @\xa0: octets=32 temps{} ms TTL=61|Délai d'attente de la demande dépassé.|"
    "Réponse de @\xa0: Impossible de joindre l'hôte.|Statistiques Ping pour @:|"
    "    Paquets\xa0: envoyés = 5, reçus = 3, perdus = 2 (perte 40%),",
    "cp866": "Обмен пакетами с @ по с 32 байтами данных:|"
    "Ответ от @: число байт=32 время{}мс TTL=61|"
    "Превышен интервал ожидания для запроса.|Ответ от @: Заданный узел недоступен.|"
    "Статистика Ping для @:|    Пакетов: отправлено = 5, получено = 3, потеряно = 2",
    "cp932": "@ に ping を送信しています 32 バイトのデータ:|"
    "@ からの応答: バイト数 =32 時間 {}ms TTL=61|"
    "要求がタイムアウトしました。|@ からの応答: 宛先ホストに到達できません。|@ の ping 統計:|"
    "    パケット数: 送信 = 5、受信 = 3、損失 = 2 (40% の損失)、",
    "gbk": "正在 Ping @ 具有 32 字节的数据:|来自 @ 的回复: 字节=32 时间{}ms TTL=61|请求超时。|"
    "来自 @ 的回复: 无法访问目标主机。|@ 的 Ping 统计信息:|"
    "    数据包: 已发送 = 5，已接收 = 3，丢失 = 2 (40% 丢失)，",
}


def windows(page):
    header, reply, timeout, error, title, summary = (
        WINDOWS[page].replace("@", "10.1.1.7").split("|")
    )
    packets = [timeout, reply.format("=14"), error, reply.format("<1"), timeout]
    return [header, *packets, "", title, summary, "  Min = 0ms, Max = 14ms, Mittel = 7ms"]


@pytest.mark.parametrize("page", WINDOWS)
def test_windows_ping_is_read_in_any_language_and_code_page(page):
    lines = windows(page)
    expected = [None, 14, None, 0.5, None]
    assert read(lines, page) == read(stamped(lines), "utf-16") == expected
    assert read(["My test.", *lines, *lines], page) == 2 * expected
    assert read(lines[:6], page) == expected


def test_a_remark_in_a_windows_log_is_no_loss_unless_the_summary_says_so():
    lines = windows("cp850")
    lines.insert(3, "Antenne gedreht")
    assert read(lines) == [None, 14, None, 0.5, None]
    assert 'Skipped 1 line (line 4), such as "Antenne gedreht".' in recorded(lines).notes
    with pytest.raises(InputError, match="line 2 may be a lost packet or a remark"):
        read(lines[:3])


def test_windows_ping_over_ipv6_has_only_a_time():
    assert read(["Antwort von fe80::7: Zeit=3ms", "Antwort von fe80::7: Zeit<1ms"]) == [3, 0.5]


def test_a_run_without_replies_is_counted_among_the_runs():
    notes = recorded([HEADER, SUMMARY.format(3, 0), HEADER, REPLY.format(1, 2)]).notes
    assert "4 packets, 3 lost, from 2 runs" in notes[0]


@pytest.mark.parametrize("lost", [{300, 777}, set(range(240, 900)), set(range(990, 1001))])
def test_error_lines_may_number_packets_modulo_256(lost):
    numbers = range(1, 1001)
    lines = [ERROR.format(n % 256) if n in lost else REPLY.format(n, 4) for n in numbers]
    assert read([HEADER, *lines]) == [None if n in lost else 4 for n in numbers]


def test_a_reply_that_was_cut_off_is_no_loss():
    text = f"{REPLY.format(1, 4)}\n{REPLY.format(2, 45)[:-4]}"
    assert read_trace(text.encode()).delays == [2_000_000]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, REPLY.format(1, 4), SUMMARY.format(9, 8)], "9 sent and 8 .* remove line 3"),
        ([HEADER, REPLY.format(1, 4), REPLY.format(7, 4), SUMMARY.format(3, 2)], "show 7 and 2"),
        ([HEADER, "64 B h: icmp_seq=1 ttl=61 t: 4"], "line 2 looks like a reply.*LC_ALL=C"),
    ],
)
def test_a_failed_check_is_a_refusal_except_for_a_stored_run(lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)
    assert recorded(lines, strict=False).revised


FPING = [
    "gw : [0], timed out (NaN avg, 100% loss)",
    "gw : [1], 64 bytes, 3.25 ms (3.25 avg, 50% loss)",
    "gw : duplicate for [1], 64 bytes, 9.00 ms",
    "gw : [2], 64 bytes, 110 ms (56.6 avg, 33% loss)",
    "gw : [3], timed out (56.6 avg, 50% loss)",
]
FPING_SUMMARY = "gw : xmt/rcv/%loss = 4/2/50%, min/avg/max = 3.25/56.6/110"


@pytest.mark.parametrize(
    "lines",
    [
        FPING,
        stamped([*FPING, FPING_SUMMARY]),
        [*FPING[1:4], "", FPING_SUMMARY],
        [*FPING, "gw : - 3.25 110 -"],
        ["gw : - 3.25 110 -"],
    ],
)
def test_fping_is_read_with_or_without_lines_for_losses(lines):
    assert read(lines) == [None, 3.25, 110, None]
    assert read(2 * lines) == 2 * [None, 3.25, 110, None]


def test_fping_of_several_hosts_is_refused():
    with pytest.raises(InputError, match=re.escape("several hosts (gw, pump)")):
        read([*FPING, FPING[1].replace("gw", "pump")])
