//! Porch's messages are written for a terminal. A page shows them with its own buttons in place of
//! commands, and without the system's error numbers or Porch's own paths.

use std::{path::Path, sync::OnceLock};

/// The start of a command, and where a page does the same. The first that fits is taken.
const ON_THE_GATEWAY: &[(&str, &str)] = &[
    ("status", "the Overview"),
    ("invite", "“Make an invitation” under Friends"),
    ("join", "“Join a circle” under Friends"),
    ("quota", "“Quota” under Friends"),
    ("avoid", "“Avoid” under Friends"),
    ("remove", "“Remove” under Friends"),
    ("drop-blocks", "“Delete its blocks” under Friends"),
    ("recode", "“Re-code now” under Friends"),
    ("doctor", "“Test the connection” under Friends"),
    ("sheet", "“Print a sheet” under Friends"),
    ("copy add", "“Add a copy” under Copies"),
    ("copy remove", "“Stop updating it” under Copies"),
    ("copy", "Copies"),
    ("pair --for", "“Pair it for this person” under Devices"),
    ("pair", "“Pair a device” under Devices"),
    ("confirm", "“Confirm” under Devices"),
    ("revoke", "“Lost or stolen?” under Devices"),
    ("retire", "“Retire it” in the Overview"),
    ("undo", "“Undo what it did” under Devices"),
    ("undelete", "“Bring it all back” under Snapshots"),
    ("empty-trash", "“Empty the trash” under Snapshots"),
    ("accept home", "“Accept” under Friends"),
    ("accept invitations", "“Accept” under Friends"),
    ("accept", "“It was meant” in the Overview"),
    ("review", "“I have checked this” in the Overview"),
    ("resume", "“Resume transfers” in the Overview"),
    ("cancel-restores", "“Cancel restores” in the Overview"),
    ("drill", "“Run one now” in the Overview"),
    ("rest drop-lost", "“Give up what is lost” in the Overview"),
    ("rest add", "“Add a login” under Devices"),
    ("recover --wait", "“No address works?”"),
    ("recover", "“Recover a lost home”"),
    ("test-alert", "the test message under Settings"),
    ("config set alerts.", "Settings"),
    ("config set coding.", "Settings"),
    ("config set network.announce", "Settings"),
    ("config set network.away_devices", "Settings"),
    ("config set network.meet_at", "Settings"),
    ("config set storage.keep", "Settings"),
];
const ON_A_DEVICE: &[(&str, &str)] = &[
    ("status", "Porch’s overview"),
    ("run", "the background service"),
    ("rescue", "rescue"),
    ("backup --save", "Folders in Porch"),
    ("backup", "“Back up now” in Porch"),
    ("put-back", "“Put the files back” in Porch"),
    ("accept change", "“It was meant” in Porch"),
    ("accept cloud", "“Leave them to the cloud” in Porch"),
    ("check --sample", "“Try again” in Porch"),
    ("service install", "“Start it” in Porch"),
    ("resume", "“Resume” in Porch"),
    ("restores", "“Stop” at that restore in Porch"),
    ("restore", "Files in Porch"),
    ("snapshots", "the list of dates under Files in Porch"),
    ("lend 0", "a size of 0 under Lending in Porch’s settings"),
    ("lend", "Lending in Porch’s settings"),
    ("prune", "“Free what no snapshot needs” under Space in Porch"),
    ("find", "the search under Files in Porch"),
    ("du", "Space in Porch"),
    ("retire", "“Retire” under Space in Porch"),
    ("rewrite", "“Remove” under Space in Porch"),
    ("forget", "“How many backups to keep” in Porch’s settings"),
    ("config set network.away", "“Away from home” in Porch’s settings"),
    ("approve --for", "“It is somebody else’s”"),
    ("pair", "“Pair this computer again” in Porch’s settings"),
    ("reconnect", "“Pair this computer again” in Porch’s settings"),
];
/// How messages name an option outside of backticks.
const OPTIONS: [&str; 4] = ["add --", "with --", "another --", "`--"];
const ENDS: [&str; 4] = [". ", "; ", ", or ", "\n"];

static OWN_FOLDER: OnceLock<String> = OnceLock::new();

/// Names the state folder.
pub fn hide(folder: &Path) {
    if folder.is_absolute() && folder.parent().is_some() {
        OWN_FOLDER.get_or_init(|| folder.components().as_path().display().to_string());
    }
}

/// A message for a page. Advice that no page can follow gives way to a pointer to the manual.
pub fn words(text: impl AsRef<str>) -> String {
    let text = reason(text);
    let (mut plain, mut is_cut, mut end_before) = (String::new(), false, "");
    for (clause, end) in clauses(&text) {
        match without_commands(clause) {
            Some(clause) if plain.is_empty() => plain = clause,
            Some(clause) => plain = [&plain, end_before, &clause].concat(),
            None if !is_full_stop(end) => {
                is_cut = true;
                continue;
            }
            None => is_cut = true,
        }
        end_before = end;
    }
    if is_cut {
        plain = [plain.trim_end_matches('.'), "The manual says what else can be done."]
            .map(str::trim)
            .iter()
            .filter(|it| !it.is_empty())
            .copied()
            .collect::<Vec<_>>()
            .join(". ");
    }
    plain
}

/// The same for a line that names a person's files, which must stay as they are.
pub fn reason(text: impl AsRef<str>) -> String {
    let mut parts = text.as_ref().split(" (os error ");
    let mut plain = parts.next().unwrap_or_default().to_owned();
    plain.extend(parts.map(|it| it.split_once(')').map_or(it, |(_, rest)| rest)));
    OWN_FOLDER.get().map_or_else(|| plain.clone(), |own| without_paths(&plain, own))
}

/// With words in place of the path `own`, and of those under it.
fn without_paths(text: &str, own: &str) -> String {
    let mut parts = text.split(own);
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let end = part.find(|it: char| it.is_whitespace() || ",;:)`".contains(it));
        let inner = part[..end.unwrap_or(part.len())].trim_end_matches('.');
        if !inner.is_empty() && !inner.starts_with(std::path::is_separator) {
            plain.extend([own, part]);
            continue;
        }
        plain += if plain.ends_with("folder ") { "of Porch" } else { "Porch’s own folder" };
        plain += &part[inner.len()..];
    }
    plain
}

fn is_full_stop(end: &str) -> bool {
    matches!(end, ". " | "\n")
}

/// Each with what ends it.
fn clauses(text: &str) -> Vec<(&str, &str)> {
    let (mut all, mut start, mut is_quoted) = (Vec::new(), 0, false);
    for (at, letter) in text.char_indices() {
        is_quoted ^= letter == '`';
        let end =
            ENDS.iter().find(|end| at >= start && !is_quoted && text[at..].starts_with(**end));
        if let Some(end) = end {
            all.push((&text[start..at], *end));
            start = at + end.len();
        }
    }
    all.push((&text[start..], ""));
    all
}

/// Nothing if it has a command that no page stands for.
fn without_commands(clause: &str) -> Option<String> {
    if OPTIONS.iter().any(|it| clause.contains(it)) {
        return None;
    }
    let (mut plain, mut rest) = (String::new(), clause);
    while let Some((before, (quoted, after))) =
        rest.split_once('`').and_then(|(before, rest)| Some((before, rest.split_once('`')?)))
    {
        let find = |table: &[(&str, &str)], command: &str| {
            table.iter().find(|it| command.starts_with(it.0)).map(|it| it.1.to_owned())
        };
        rest = after;
        let mut place = match quoted.split_once(' ') {
            Some(("porch-gateway", "run")) => "the gateway".to_owned(),
            Some(("porch-gateway", command)) => {
                rest = after.strip_prefix(" on the gateway").unwrap_or(after);
                find(ON_THE_GATEWAY, command)? + " on the gateway’s page"
            }
            Some(("porch", command)) => find(ON_A_DEVICE, command)?,
            Some((program, _)) if program.bytes().all(|it| it.is_ascii_lowercase()) => return None,
            _ => {
                plain += &format!("{before}`{quoted}`");
                continue;
            }
        };
        let verbs = [("run ", "use "), ("Run ", "Use "), ("until ", "until you use ")];
        let verb =
            verbs.iter().find_map(|(it, new)| Some([before.strip_suffix(it)?, new].concat()));
        plain += verb.as_deref().unwrap_or(before);
        if plain.is_empty() && place.starts_with("the ") {
            place.replace_range(..1, "T");
        }
        plain += &place;
    }
    Some(plain + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_become_buttons_and_what_no_page_does_is_left_to_the_manual() {
        hide("/var/lib/porch".as_ref());
        for (terminal, page) in [
            (
                "To back up now, run `porch backup` on desk.",
                "To back up now, use “Back up now” in Porch on desk.",
            ),
            (
                "Run `porch-gateway recode` on the gateway. Then wait.",
                "Use “Re-code now” under Friends on the gateway’s page. Then wait.",
            ),
            (
                "It is old; `restic check` tells more. Wait.",
                "It is old. Wait. The manual says what else can be done.",
            ),
            ("/var/lib/porches/a is lost", "/var/lib/porches/a is lost"),
            ("check that `porch-gateway run` is running", "check that the gateway is running"),
            ("Run `sudo ufw allow 7400`.", "The manual says what else can be done."),
            ("Wait, or add --yes to do it", "Wait. The manual says what else can be done."),
            (
                "cannot write /var/lib/porch/a.b: Disk full (os error 28).",
                "cannot write Porch’s own folder: Disk full.",
            ),
            (
                "the storage folder /var/lib/porch/storage is gone",
                "the storage folder of Porch is gone",
            ),
            (
                "`auto` takes a third; “a`b --c.txt” is lost. ",
                "`auto` takes a third; “a`b --c.txt” is lost. ",
            ),
        ] {
            assert_eq!(words(terminal), page);
        }
    }
}
