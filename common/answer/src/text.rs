//! The answer as both `status` commands print it.

use porch_core::text::list;

use porch_wire::facts::Facts;

use crate::{
    finding::{Finding, Severity},
    summary::{Answer, FolderAnswer},
    words::join,
};

/// The summary, each folder, and the other findings.
pub fn render(answer: &Answer) -> String {
    let (summary, worst) = (&answer.summary, answer.worst());
    let (detail, cure) = worst.map_or(("", ""), |it| (&it.detail, &it.cure.text));
    let first = [format!("{}.", summary.title), join([detail, &summary.as_of]), cure.to_owned()];
    let mut sections = vec![first.into_iter().filter(|it| !it.is_empty()).collect::<Vec<_>>()];

    let row = |it: &&FolderAnswer| {
        let rehearsal = it.rehearsal.as_ref().map_or(String::new(), |words| format!("; {words}"));
        vec![it.name.clone(), it.state_words(), format!("{}{rehearsal}", it.when)]
    };
    sections.extend(
        table(&["Backed up"], answer.own_folders().iter().map(row).collect()).map(|it| vec![it]),
    );

    let (notes, others): (Vec<&Finding>, Vec<&Finding>) =
        answer.others().into_iter().partition(|it| it.severity == Severity::Note);
    sections.extend(
        table(&["To look into"], others.iter().map(|it| vec![it.words()]).collect())
            .map(|it| vec![it]),
    );
    let told = (!answer.told.is_empty()).then(|| format!("Alerts go to {}.", list(&answer.told)));
    sections.push(told.into_iter().chain(notes.iter().map(|it| it.words())).collect());
    sections.retain(|lines| !lines.is_empty());
    sections.iter().map(|lines| lines.join("\n")).collect::<Vec<_>>().join("\n\n")
}

/// A table whose first head is its title; nothing if it has no rows.
pub fn table(heads: &[&str], mut rows: Vec<Vec<String>>) -> Option<String> {
    rows.iter_mut().filter_map(|row| row.first_mut()).for_each(|first| first.insert_str(0, "  "));
    rows.first()?;
    rows.insert(0, heads.iter().map(|head| (*head).to_owned()).collect());
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let padded = |(column, cell): (usize, &String)| {
            cell.clone() + &" ".repeat(width(column) - cell.chars().count())
        };
        row.iter().enumerate().map(padded).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    Some(rows.iter().map(line).collect::<Vec<_>>().join("\n"))
}

/// How many of the places outside the house can be lost, if any backup is there.
pub fn margin(facts: &Facts) -> Option<String> {
    let margin = facts.home.margin?;
    if facts.home.copies.iter().all(|it| !it.counts) {
        return Some(porch_core::text::margin(margin));
    }
    let unless = match margin {
        0 => "as long as none of those places is lost".to_owned(),
        1 => "even if one of those places were lost".to_owned(),
        _ => format!("even if any {margin} of those places were lost"),
    };
    let places = if facts.friends.is_empty() { "buckets" } else { "friends and buckets" };
    Some(format!("What your {places} store would survive a fire here, {unless}."))
}
