//! A folder as a zip, written while it is sent. Files are stored as they are: most are compressed
//! already, and the zip only crosses loopback.

use std::{collections::HashSet, io::Write};

use anyhow::{Result, ensure};
use porch_core::limits;
use zip::{CompressionMethod, DateTime, ZipWriter, write::SimpleFileOptions};

use crate::{
    archive::{Archive, Scene},
    output::shown,
    platform::NodeKind,
    spelling,
    vault::{self, reader, tree::Node},
};

/// The note that names what a zip lacks.
const LACKING: &str = "NOT IN THIS ZIP.txt";

/// Writes the folder `top`, under `name`.
pub fn write(
    archive: &Archive,
    scene: &Scene,
    top: &Node,
    name: &str,
    to: impl Write,
) -> Result<()> {
    let (mut zip, mut lacking) = (ZipWriter::new_stream(to), String::new());
    let name = unused(&mut HashSet::from([spelling::folded(LACKING)]), name);
    let mut open = vec![(name, top.clone(), 0)];
    while let Some((path, node, depth)) = open.pop() {
        ensure!(depth <= limits::FOLDER_DEPTH_MAX, reader::too_deep());
        let added = match node.kind {
            NodeKind::Folder => archive.children(scene, &node).and_then(|tree| {
                let mut used = HashSet::new();
                let entry = |it: &Node| {
                    (
                        format!("{path}/{}", unused(&mut used, &shown(&it.name))),
                        it.clone(),
                        depth + 1,
                    )
                };
                open.extend(tree.nodes.iter().map(entry).collect::<Vec<_>>().into_iter().rev());
                Ok(zip.add_directory(&path, options(&node))?)
            }),
            NodeKind::File => match archive.open(&node) {
                Ok(file) => {
                    zip.start_file(
                        &path,
                        options(&node).large_file(file.size() >= u32::MAX.into()),
                    )?;
                    archive.copy(&file, &mut zip)?;
                    Ok(())
                }
                Err(error) => Err(error),
            },
            // Unpacked, a link could lead a later entry out of the folder.
            _ => {
                lacking +=
                    &format!("{path}: only a restore brings back links and special files\r\n");
                Ok(())
            }
        };
        match added {
            Err(error) if vault::is_damage(&error) => lacking += &format!("{path}: {error:#}\r\n"),
            added => added?,
        }
    }
    if !lacking.is_empty() {
        zip.start_file(LACKING, options(&Node::default()))?;
        zip.write_all(lacking.as_bytes())?;
    }
    Ok(zip.finish().map(drop)?)
}

fn options(node: &Node) -> SimpleFileOptions {
    let time = node.modified().timestamp().to_zoned(jiff::tz::TimeZone::system());
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(i8::unsigned_abs);
    // A zip knows no year before 1980.
    let time = DateTime::from_date_and_time(
        time.year().max(0).unsigned_abs(),
        month,
        day,
        hour,
        minute,
        second,
    );
    SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .last_modified_time(time.unwrap_or_default())
        .unix_permissions(
            node.permissions() | if node.kind == NodeKind::Folder { 0o700 } else { 0o600 },
        )
}

/// `name` as one step of a path on any system.
pub fn tamed(name: &str) -> String {
    let name = name.replace(|c: char| c.is_control() || "/\\:".contains(c), "_");
    if name.trim_matches(['.', ' ']).is_empty() { format!("_{name}_") } else { name }
}

/// The same, and unlike all `used` even where case does not count.
fn unused(used: &mut HashSet<String>, name: &str) -> String {
    let name = tamed(name);
    let numbered = (2..).map(|number| format!("({number}) {name}"));
    [name.clone()]
        .into_iter()
        .chain(numbered)
        .find(|it| used.insert(spelling::folded(it)))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leads_elsewhere_or_replaces_another() {
        let mut used = HashSet::new();
        let names = ["..", "..\\x", "C:x", "a/b", "a_b", "A_B"].map(|name| unused(&mut used, name));
        assert_eq!(names, ["_.._", ".._x", "C_x", "a_b", "(2) a_b", "(3) A_B"]);
    }
}
