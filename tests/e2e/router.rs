//! The gateway where the system is as bare as OpenWrt.

use std::{
    fs,
    time::{SystemTime, UNIX_EPOCH},
};

use crate::support::{World, lab::Lab, wait_until};

#[test]
fn schedules_follow_etc_tz_as_it_changes() {
    let Some(_root) = Lab::new("/etc/TZ", &["unshare"]) else { return };
    let hour = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() / 3600;
    let far_side = format!("{:02}:00-{:02}:00 paused", (hour + 11) % 24, (hour + 14) % 24);
    let world = World::new().with(&[("network.upload", &far_side)]);
    let (mut oak, zone) = (world.vacant("oak"), world.path("TZ"));
    oak.init();
    fs::write(&zone, "<+12>-12\n").unwrap();
    let script = r#"mount -t tmpfs none /etc; ln -s "$0" /etc/TZ; exec env -u TZ "$@""#;
    let wrapper = ["unshare", "--mount", "sh", "-ec", script, zone.to_str().unwrap()];
    oak.program.wrapper = wrapper.map(Into::into).into();
    oak.start();
    let is_paused = || oak.json(&["doctor"])["paused"].is_string();
    wait_until("the pause", is_paused);
    fs::write(&zone, "CET-1CEST,M3.5.0,M10.5.0/3\n").unwrap();
    wait_until("its end", || !is_paused());
}
