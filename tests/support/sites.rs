//! Homes and devices on the hosts of a [`Lab`](super::lab::Lab), with the default network settings.

use super::{Device, Home, World, lab::Host};

impl Host {
    fn wrapper(&self) -> Vec<String> {
        ["ip", "netns", "exec", self.name()].map(String::from).to_vec()
    }
}

impl World {
    /// An empty state folder on `host`.
    pub fn vacant_on(&self, host: &Host, name: &str) -> Home {
        let is_general = |key: &str| !key.starts_with("listen.") && !key.starts_with("network.");
        let settings: Vec<_> =
            self.settings.iter().filter(|(key, _)| is_general(key)).cloned().collect();
        let mut home = Home::vacant(self.path(name), name, &settings);
        home.program.wrapper = host.wrapper();
        home
    }

    /// A home that runs on `host`, alone.
    pub fn home_on(&self, host: &Host, name: &str, settings: &[(&str, &str)]) -> Home {
        let mut home = self.vacant_on(host, name);
        settings.iter().for_each(|(key, value)| home.set(key, value));
        home.init();
        home.start();
        home
    }

    /// A device on `host` that is paired with `home`.
    pub fn device_on(&self, host: &Host, home: &Home) -> Device {
        let device = self.unpaired_on(host);
        device.pair(home);
        device
    }

    /// A device on `host` that has never been used.
    pub fn unpaired_on(&self, host: &Host) -> Device {
        let mut device = Device::new(self.path("laptop"), "laptop");
        device.program.wrapper = host.wrapper();
        device
    }
}
