//! A device's page, visited without a browser.

use std::path::Path;

use super::{
    Daemon, Program,
    http::{self, Message},
    wait_for,
};

pub struct Page {
    /// Ends with a slash.
    pub url: String,
    pub cookie: String,
    pub daemon: Daemon,
}

impl Page {
    /// Runs `porch open`, and enters by its link.
    pub fn open(device: &Program) -> Self {
        Self::enter(device.spawn(&["open", "--no-browser", "--json"]))
    }

    #[track_caller]
    pub fn enter(mut daemon: Daemon) -> Self {
        let link = daemon.first_value()["url"].as_str().unwrap().to_owned();
        let entered = http::get(&link);
        let url =
            format!("{}{}", link.split("/enter").next().unwrap(), entered.headers["location"]);
        Self {
            url,
            cookie: entered.headers["set-cookie"].split(';').next().unwrap().into(),
            daemon,
        }
    }

    #[track_caller]
    pub fn get(&self, page: &str) -> Message {
        self.try_get(page).unwrap()
    }

    pub fn try_get(&self, page: &str) -> Result<Message, ureq::Error> {
        http::try_request("GET", &format!("{}{page}", self.url), &[("cookie", &self.cookie)], b"")
    }

    /// Sends a form, and gives the page that follows it.
    #[track_caller]
    pub fn post(&self, page: &str, fields: &[(&str, &str)]) -> String {
        let escaped =
            |text: &str| text.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>();
        let body: Vec<_> = fields
            .iter()
            .map(|(name, value)| format!("{}={}", escaped(name), escaped(value)))
            .collect();
        let headers =
            [("cookie", &*self.cookie), ("content-type", "application/x-www-form-urlencoded")];
        let answer = http::request(
            "POST",
            &format!("{}{page}", self.url),
            &headers,
            body.join("&").as_bytes(),
        );
        match answer.headers.get("location") {
            Some(next) => self.get(next.trim_start_matches("./")).text(),
            None => answer.text(),
        }
    }

    /// Waits until a page has these words.
    #[track_caller]
    pub fn sees(&self, page: &str, words: &str) -> String {
        wait_for(words, || Some(self.get(page).text()).filter(|text| text.contains(words)))
    }
}

/// The address of `page` for a path in this device's newest backup.
pub fn of(page: &str, path: &Path) -> String {
    format!(
        "{page}?path={}",
        data_encoding::BASE64URL_NOPAD.encode(&path.as_os_str().as_encoded_bytes()[1..])
    )
}
