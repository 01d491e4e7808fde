//! The agent in the background, its state folder and its sockets.

use std::{fs, os::unix::fs::PermissionsExt};

use super::household;
use crate::support::wait_until;

#[test]
fn the_scheduled_task_backs_up_with_no_window_notifies_and_ends_with_its_launcher() {
    let Some((wine, _world, _home, pc)) = household() else { return };
    for name in ["state", r"state\device.json"] {
        let mode = wine.real(name).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o007, 0, "{name}: Wine shows here what the ACL gives other users");
    }
    wine.write(r"My Files\a.txt", "a");
    wine.write(r"My Files\$(b).cloud", "b");
    pc.run(&["config", "set", "backup.folders", &wine.path("my files")]).ok();
    assert_eq!(pc.json(&["service", "install"])["started"], true);
    let asked = wine.read("asked.log");
    let create = format!(r"/Create /F /XML {} /TN ", wine.path(r"state\task.xml"));
    assert!(asked.contains(&create) && asked.contains("/Run /TN \"Porch for "), "{asked}");

    let task = porch_core::text::decode(&fs::read(wine.real("state/task.xml")).unwrap()).unwrap();
    let element = |name: &str| {
        let rest = task.split_once(&format!("<{name}>")).unwrap().1;
        rest.split_once('<').unwrap().0
    };
    assert_eq!(element("Command"), r#""C:\Porch\porchw.exe""#);
    assert!(element("UserId").starts_with("S-1-5-21-"), "{task}");
    let launcher = wine.program("Porch/porchw.exe", "unused").with_env("STAND_IN", "cloud");
    let program = fs::read(&launcher.binary).unwrap();
    let header = usize::from(u16::from_le_bytes([program[0x3c], program[0x3d]]));
    assert_eq!(program[header + 0x5c], 2, "the subsystem that gets no console");
    let words: Vec<_> = element("Arguments").split(' ').map(|it| it.trim_matches('"')).collect();
    let task = launcher.spawn(&words);
    wait_until("the backup", || wine.read(r"state\agent.log").contains("is on the gateway"));
    let told = format!("notified: 1 file in {} is only in the cloud", wine.path("My Files"));
    wait_until("the notice", || wine.read("asked.log").contains(&told));
    assert_eq!(pc.json(&["status"])["agent_running"], true);
    pc.run(&["run"]).fails_with("already");
    drop(task);
    wait_until("the agent to end", || pc.json(&["status"])["agent_running"] == false);

    pc.run(&["service", "uninstall"]).ok();
    assert!(wine.read("asked.log").contains("/Delete /F") && !wine.real("state/task.xml").exists());
    let refused = pc.with_env("STAND_IN", "no-sockets").run(&["snapshots"]);
    refused.fails_with("cannot open a network socket");
}
