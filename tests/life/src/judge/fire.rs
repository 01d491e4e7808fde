//! What `restore latest` would bring back after a fire now, by the real code.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use anyhow::{Result, bail};
use porch_core::ids::{Kind, ObjectId, ObjectName, Stamp};
use porch_repo::{
    choice::{self, Query},
    store::Store,
    vault::{BlobId, index::Index, reader::TreeReader, snapshot, tree::Node},
};
use porch_wire::{
    lan::{ObjectInfo, Terms},
    refusal::{Reason, Refusal},
};

use super::disks::Margins;
use crate::{device::Device, records::Records};

/// The objects that friends have enough blocks of.
struct Survivors(BTreeMap<ObjectId, Arc<[u8]>>);

impl Store for Survivors {
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        let own = self.0.iter().filter(|(object, _)| object.kind == kind);
        Ok(own
            .map(|(it, bytes)| ObjectInfo {
                name: it.name,
                len: bytes.len() as u64,
                ..Default::default()
            })
            .collect())
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        let bytes =
            self.0.get(&object).ok_or_else(|| Refusal::new(Reason::Lost, object.to_string()))?;
        let rest = &bytes[offset as usize..];
        *into = rest[..len.map_or(rest.len(), |len| len as usize)].to_vec();
        Ok(())
    }

    fn put(&self, object: ObjectId, _: &[u8], _: Terms) -> Result<Stamp> {
        bail!("{object} would not survive a fire")
    }

    fn remove(&self, _: &[ObjectId]) -> Result<()> {
        bail!("the judge only reads")
    }
}

/// The folders whose newest snapshot is `promised` and would not come back, each with that snapshot.
/// Those that are not `listed` are in the trash, or unknown to the gateway.
pub fn shortfalls(
    records: &Records,
    margins: &Margins,
    (listed, promised): (&BTreeSet<ObjectName>, &BTreeSet<ObjectName>),
    reader: &Device,
) -> Result<Vec<(String, ObjectName)>> {
    let mut newest = BTreeMap::new();
    let mut whole: Vec<_> = listed.iter().map(|name| (name, &records.snapshots[name])).collect();
    whole.retain(|(_, saved)| !saved.is_partial);
    whole.sort_by_key(|(_, saved)| saved.number);
    for (name, saved) in whole {
        for (folder, files) in &saved.contents.folders {
            newest.insert((saved.device, folder), (*name, files));
        }
    }
    newest.retain(|_, (name, _)| promised.contains(name));
    if newest.is_empty() {
        return Ok(Vec::new());
    }

    let is_wanted =
        |object: &ObjectId| object.kind != Kind::Snapshot || listed.contains(&object.name);
    let survivors =
        margins.survivors().filter(is_wanted).map(|it| (it, records.objects[&it].clone()));
    let Ok(vault) = reader.open(Arc::new(Survivors(survivors.collect())), false) else {
        return Ok(newest
            .into_iter()
            .map(|((_, folder), (name, _))| (folder.clone(), name))
            .collect());
    };
    let (all, index) = (snapshot::list(&vault)?, Index::load(&vault)?);
    let mut trees = TreeReader::new(&vault, &index);
    let mut shortfalls = Vec::new();
    for ((device, folder), (name, files)) in newest {
        let (host, paths) = (device.to_string(), [format!("/{folder}").into()]);
        let query =
            Query { snapshot: "latest", host: Some(&host), paths: &paths, ..Query::default() };
        let mut restored = BTreeMap::<String, BlobId>::new();
        if let Ok(chosen) = choice::choose(&all, query, &mut trees) {
            let top = trees.find(chosen.root, &paths[0])?.unwrap_or_default();
            let _ = trees.walk(&top, &paths[0], &mut |path, node: &Node| {
                let blobs = node.content().iter().filter(|blob| index.has_all(&[**blob]));
                restored.extend(blobs.map(|blob| (path.display().to_string(), *blob)));
            });
        }
        if restored != files.paths(folder).collect() {
            shortfalls.push((folder.clone(), name));
        }
    }
    Ok(shortfalls)
}
