//! Inputs that their parsers accept, from which a fuzzer starts.

use std::path::Path;

use porch_core::{
    cbor,
    code::{Code, Purpose},
    ids::{CodeSecret, ObjectId, Stamp},
    manifest::{CheckedManifest, Contents, Fact, Note, Piece},
    phrase::Phrase,
};
use porch_gateway::peer::Watch;

use super::parsers::{IDENTITY, sound_manifest};

/// Each with the name of its parser.
pub fn all(fixtures: &Path) -> Vec<(&'static str, Vec<u8>)> {
    let signed = CheckedManifest::open(cbor::encode(&IDENTITY.attest(&sound_manifest()))).unwrap();
    let (object, stamp) = (ObjectId::CONFIG, Stamp(1));
    let pieces = vec![Piece {
        object,
        object_len: 9,
        part: 0,
        at: 1,
        stamp,
        stored: 1,
        pinned: true,
        device: None,
    }];
    let notes = vec![Note { stamp, fact: Fact::Retired { stripe: signed.stripe } }];
    let addresses = vec![vec![127, 0, 0, 1, 0, 1]];
    let code = Code {
        purpose: Purpose::Pair,
        gateway: IDENTITY.key.public(),
        secret: CodeSecret([1; 10]),
        addresses,
    };
    let mut watch = Watch::default();
    (0..60).for_each(|hour| watch.history.record(Some(hour % 7 < 4)));
    let id = "ab".repeat(32);
    let time = "2026-01-02T03:04:05.6+01:00";
    let blobs = format!(
        r#"{{"id":"{id}","blobs":[{{"id":"{id}","type":"data","offset":0,"length":40,"uncompressed_length":9}}]}}"#
    );
    let texts = [
        ("phrase", Phrase::from_entropy([7; 16]).as_str().replacen(' ', "\r\n2. ", 1)),
        ("code", code.to_string()),
        ("quantity", "1.5 GiB".into()),
        ("quantity", "2days 3h".into()),
        ("quantity", "20Mbit/s, weekend paused, 00:00-12:00 250kB/s".into()),
        ("address", "/ip4/127.0.0.1/udp/7400/quic-v1".into()),
        ("address", "[::1]:7400".into()),
        ("place", "s3:https://s3.eu-central-003.backblazeb2.com/photos/oak".into()),
        ("marker", format!("version 1\nhome {id}\ncopy {id}\n")),
        ("person", "Ju\u{308}rgen O’Neil".into()),
        ("gateway-settings", "version = 1\nstorage.keep = \"1GB\"\nalerts.webhook = \"http://127.0.0.1/a\"\n[coding]\nk = 2\n".into()),
        ("rest-request", format!("data/{id}")),
        ("trace", "# a node\nab 2 0 3600 7200 90000\r\n".into()),
        ("tree", format!(r#"{{"nodes":[{{"name":"a\\xff","type":"symlink","mode":420,"mtime":"{time}","linktarget":"b","extended_attributes":[{{"name":"user.a","value":"AA=="}}],"content":["{id}"]}}]}}"#)),
        ("objects", format!(r#"{{"packs":[{blobs}]}}"#)),
        ("objects", blobs),
        ("objects", format!(r#"{{"time":"{time}","tree":"{id}","paths":["/photos"],"hostname":"laptop"}}"#)),
        ("device-settings", "[backup]\nfolders = [\"/photos\"]\nevery = \"1h\"\n[lend]\nsize = \"1GB\"\n".into()),
        ("away-address", "[2001:db8::1]:7400".into()),
        ("away-address", "Address /dns/oak.example/udp/7400/quic-v1".into()),
        ("gateway-settings", "version = 1\n[smtp]\nserver = \"mail.example:465\"\nuser = \"me@example.org\"\n[network]\nannounce = \"oak.example:443\"\ndns_update = \"https://a:b@dns.example/?ip={ipv4}\"\n".into()),
        ("relay-address", "/dns/relay.example/tcp/4001/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA".into()),
        ("name", r#"a\"\xff\u202f\U0001f600\n"#.into()),
        ("windows-path", r"\\?\UNC\nas\photos\..\COM1.txt".into()),
        ("windows-path", r"c:/Users\me".into()),
        ("moment", "2026-01-02 14:30".into()),
        ("moment", "3 days ago".into()),
        ("moment", "monday".into()),
        ("times-of-day", "2:30 pm, 14.30; 24:00".into()),
        ("approval-letters", "ORUG-S4TU-MVSW-4IDC-PF2G-LUFF".into()),
        ("excludes", "*.tmp\n!/summer/**\n".into()),
    ];
    let mut inputs = vec![
        ("manifest", cbor::encode(&sound_manifest())),
        ("contents", cbor::encode(&Contents { pieces, notes, ..Contents::default() })),
        ("block-file", porch_store::blocks::header(&signed, 0)),
        ("audit-proof", porch_store::audit::prove(std::io::Cursor::new([1; 2048]), 0).unwrap()),
        ("index-digest", [&[0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1][..], &[1; 32 + 48]].concat()),
        ("tunnel-packet", vec![0, 3, 1, 2, 3]),
        ("history", cbor::encode(&watch)),
    ];
    inputs.extend(texts.map(|(name, text)| (name, text.into_bytes())));
    let golden = [
        ("v1/wire/lan-requests", "lan-requests"),
        ("v1/wire/lan-replies", "lan-replies"),
        ("v1/wire/lend-requests", "lend-requests"),
        ("v1/wire/lend-replies", "lend-replies"),
        ("v1/wire/circle-requests", "circle-requests"),
        ("v1/wire/circle-replies", "circle-replies"),
        ("revision1/lan-requests", "lan-requests"),
        ("revision1/lan-replies", "lan-replies"),
        ("revision1/approval-requests", "lan-requests"),
        ("revision1/approval-replies", "lan-replies"),
        ("revision1/circle-requests", "circle-requests"),
        ("revision1/circle-replies", "circle-replies"),
        ("revision1/rescue-requests", "circle-requests"),
        ("away/lan-replies", "lan-replies"),
        ("away/circle-requests", "circle-requests"),
        ("away/knocks", "knocks"),
        ("away/knock-answers", "knock-answers"),
        ("needs/lan-requests", "lan-requests"),
        ("needs/lan-replies", "lan-replies"),
        ("answer/lan-requests", "lan-requests"),
        ("answer/lan-replies", "lan-replies"),
        ("moving/lan-requests", "lan-requests"),
        ("succession/lan-replies", "lan-replies"),
        ("silence/circle-replies", "circle-replies"),
        ("silence/lend-replies", "lend-replies"),
    ];
    for (file, name) in golden {
        let golden = std::fs::read_to_string(fixtures.join(format!("{file}.hex"))).unwrap();
        let bytes = |line: &str| {
            (0..line.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap())
                .collect()
        };
        let is_old =
            name.starts_with("lan") && (file.starts_with("v1") || file.starts_with("revision1"));
        let messages = golden.lines().map(bytes).filter(|it: &Vec<u8>| !(is_old && has_ended(it)));
        inputs.extend(messages.map(|message| (name, message)));
    }
    inputs
}

/// Whether revision 3 has done away with a message of the devices' protocol, or with that form of it.
fn has_ended(message: &[u8]) -> bool {
    let names = [
        "begin",
        "begun",
        "put",
        "discard",
        "vouch",
        "backlog",
        "packs_since",
        "needs",
        "status",
        "omit",
        "unchanged",
    ];
    // Its name follows the frame's header and one or two bytes of CBOR.
    names.iter().any(|name| [7, 8].iter().any(|at| message[*at..].starts_with(name.as_bytes())))
}
