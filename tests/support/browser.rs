//! Headless Chromium, driven over WebDriver. It resolves no name, so it reaches only loopback.

use std::{path::Path, process::Command};

use serde_json::{Value, json};

use super::{
    Daemon, World, http,
    restic::{find_program, installed},
    spare_port, wait_for, wait_until,
};

/// WebDriver's codes for some keys.
pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const LEFT: &str = "\u{e012}";
pub const RIGHT: &str = "\u{e014}";

/// Shows a test's temporary folder as a home folder.
const AS_AT_HOME: &str = r"const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) texts.currentNode.data = texts.currentNode.data.replace(/\/\S*\.tmp\w+\/\d+-/, '/home/');
    document.querySelectorAll('#to').forEach(it => it.value = it.value.replace(/.*\/\d+-/, '/home/'));
    const trail = [...document.querySelectorAll('.trail a')], own = trail.findIndex(it => /^\d+-/.test(it.innerText));
    trail.slice(2, Math.max(own, 0)).forEach(it => it.remove());
    if (own > 0) [trail[1].innerText, trail[own].innerText] = ['home', trail[own].innerText.replace(/^\d+-/, '')];";

/// Where `tests/install-axe` puts it.
const AXE: &str = "/usr/local/share/axe-core/axe.min.js";

pub struct Browser {
    session: String,
    _driver: Daemon,
}

impl Browser {
    /// `None` if Chromium is not installed.
    pub fn start(world: &World) -> Option<Self> {
        if !installed("chromium") || !installed("chromedriver") {
            return None;
        }
        // By itself it draws a port for IPv6, and gives up if that is taken for IPv4.
        let (mut command, port) = (Command::new("sh"), spare_port());
        command.args(["-c", &format!("exec chromedriver --port={port} >&2")]);
        let driver = Daemon::start(command);
        wait_until("chromedriver", || driver.log().contains("started successfully"));
        let mut args = [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--disable-features=MediaRouter",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        .map(str::to_owned)
        .to_vec();
        args.push(format!("--user-data-dir={}", world.path("chromium").display()));
        args.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".to_owned()));
        let wanted = json!({ "capabilities": { "alwaysMatch": {
            "goog:chromeOptions": { "binary": find_program("chromium"), "args": args },
            "goog:loggingPrefs": { "browser": "SEVERE" },
        } } });
        let url = format!("http://127.0.0.1:{port}/session");
        let made = http::request("POST", &url, &[], wanted.to_string().as_bytes()).json();
        let id = made["value"]["sessionId"].as_str().unwrap_or_else(|| panic!("{made}"));
        let browser = Self { session: format!("{url}/{id}"), _driver: driver };
        browser.emulate(1200, "light");
        Some(browser)
    }

    fn try_post(&self, path: &str, body: Value) -> Result<Value, Value> {
        let url = format!("{}/{path}", self.session);
        let answer = http::request("POST", &url, &[], body.to_string().as_bytes());
        let value = answer.json()["value"].take();
        if answer.status == 200 { Ok(value) } else { Err(value) }
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        self.try_post(path, body).unwrap()
    }

    /// A command of Chromium's own protocol.
    #[track_caller]
    pub fn devtools(&self, command: &str, params: Value) -> Value {
        self.post("goog/cdp/execute", json!({ "cmd": command, "params": params }))
    }

    #[track_caller]
    pub fn open(&self, url: &str) {
        self.post("url", json!({ "url": url }));
    }

    /// The value of a JavaScript expression; null while a page is loading.
    pub fn eval(&self, expression: &str) -> Value {
        let script = json!({ "script": format!("return {expression}"), "args": [] });
        self.try_post("execute/sync", script).unwrap_or_default()
    }

    /// The visible text of all that a CSS selector matches.
    pub fn text(&self, selector: &str) -> String {
        let all = format!("[...document.querySelectorAll({selector:?})]");
        let text = self.eval(&format!(
            "{all}.filter(e => e.checkVisibility()).map(e => e.innerText).join(' ')"
        ));
        text.as_str().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Waits, without reloading, until a selector's text has these words.
    #[track_caller]
    pub fn sees(&self, selector: &str, words: &str) -> String {
        let what = format!("{words:?} in {selector}");
        wait_for(&what, || Some(self.text(selector)).filter(|text| text.contains(words)))
    }

    /// Tries again if the page refreshes under it.
    #[track_caller]
    fn act(&self, xpath: &str, action: &str, body: Value) {
        wait_for(xpath, || {
            let found =
                self.try_post("element", json!({ "using": "xpath", "value": xpath })).ok()?;
            let id = found.as_object()?.values().next()?.as_str()?;
            self.try_post(&format!("element/{id}/{action}"), body.clone()).ok()
        });
    }

    /// Clicks the first label or summary that starts with these words.
    #[track_caller]
    pub fn toggle(&self, words: &str) {
        let xpath =
            format!("//*[self::label or self::summary][starts-with(normalize-space(), {words:?})]");
        self.act(&xpath, "click", json!({}));
    }

    /// Clicks the first button or link that starts with these words, and waits for the next page.
    #[track_caller]
    pub fn click(&self, words: &str) {
        let xpath =
            format!("//*[self::button or self::a][starts-with(normalize-space(), {words:?})]");
        self.navigating(|| self.act(&xpath, "click", json!({})));
    }

    /// Does something that loads a page, and waits for that page.
    #[track_caller]
    pub fn navigating(&self, act: impl FnOnce()) {
        self.eval("window.isOld = true");
        act();
        wait_until("the next page", || {
            self.eval("!window.isOld && document.readyState") == "complete"
        });
    }

    /// Types into the first field of this name.
    #[track_caller]
    pub fn fill(&self, name: &str, text: &str) {
        let xpath = format!(
            "//*[@name={name:?} and not(@type='hidden') and not(ancestor::details[not(@open)])]"
        );
        self.act(&xpath, "clear", json!({}));
        self.act(&xpath, "value", json!({ "text": text }));
    }

    /// Presses keys, wherever the focus is.
    #[track_caller]
    pub fn press(&self, keys: &str) {
        let stroke =
            |key: char| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        let strokes: Vec<Value> = keys.chars().flat_map(stroke).collect();
        self.post(
            "actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": strokes }] }),
        );
    }

    /// Sets the window's width, and `light` or `dark`.
    pub fn emulate(&self, width: u32, scheme: &str) {
        let size =
            json!({ "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", size);
        self.devtools("Emulation.setScrollbarsHidden", json!({ "hidden": true }));
        let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
        self.devtools("Emulation.setEmulatedMedia", json!({ "features": features }));
    }

    /// Asserts that the page fits a phone and a desktop, has a dark side, no barrier and nothing of a
    /// terminal. With PORCH_SCREENSHOTS set to a folder, saves how it looks there.
    #[track_caller]
    pub fn review(&self, name: &str) {
        let mut colours = Vec::new();
        for (width, scheme) in [(360, "dark"), (360, "light"), (1200, "dark"), (1200, "light")] {
            self.emulate(width, scheme);
            assert_eq!(
                self.eval("document.documentElement.scrollWidth"),
                width,
                "{name} overflows"
            );
            if (width == 360) == (scheme == "dark") {
                assert_eq!(self.barriers(), json!([]), "{name} at {width} pixels, {scheme}");
            }
            colours.push(self.eval("getComputedStyle(document.body).backgroundColor"));
            if let Some(folder) = std::env::var_os("PORCH_SCREENSHOTS") {
                self.screenshot(&Path::new(&folder).join(format!("{name}-{width}-{scheme}.png")));
            }
        }
        assert_ne!(colours[0], colours[1]);
        let text = self.eval("document.body.textContent").to_string();
        for words in ["porch-gateway ", "porch ", "os error", "/state/", "`"] {
            assert!(!text.contains(words), "{name} shows {words:?}: {text}");
        }
        let unlabelled = "[...document.querySelectorAll('input:not([type=hidden]), select, textarea')].filter(e => !e.labels.length)";
        assert_eq!(self.eval(&format!("{unlabelled}.length")), 0);
    }

    /// What axe-core finds serious or critical.
    fn barriers(&self) -> Value {
        let Ok(axe) = std::fs::read_to_string(AXE) else {
            assert!(!installed(AXE));
            return json!([]);
        };
        let script = format!(
            "if (!window.axe) {{ {axe} }}; return axe.run({{ resultTypes: ['violations'] }}).then(it => it.violations
                .filter(it => ['serious', 'critical'].includes(it.impact))
                .map(it => [it.id, it.nodes.map(it => [it.html, it.failureSummary])]))"
        );
        self.post("execute/sync", json!({ "script": script, "args": [] }))
    }

    /// Asserts that the manual's picture of this name has the page's look, tabs, headings and labels.
    /// With PORCH_PICTURES set, takes it anew.
    #[track_caller]
    pub fn picture(&self, name: &str) {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let style =
            blake3::hash(&std::fs::read(root.join("common/page/assets/porch.css")).unwrap());
        let shows = format!("{}\n{style}\n", self.text("header nav a, h2, label"));
        let [png, txt] = ["png", "txt"].map(|it| root.join(format!("docs/images/{name}.{it}")));
        if std::env::var_os("PORCH_PICTURES").is_some() {
            self.eval(&format!("(() => {{ {AS_AT_HOME} }})()"));
            self.screenshot(&png);
            std::fs::write(&txt, &shows).unwrap();
        }
        let pictured = std::fs::read_to_string(txt).unwrap_or_default();
        assert_eq!(pictured, shows, "{name}.png is stale; run this test with PORCH_PICTURES=1");
    }

    /// Clicks the first button that starts with these words and leads to no other page.
    #[track_caller]
    pub fn push(&self, words: &str) {
        self.act(
            &format!("//button[starts-with(normalize-space(), {words:?})]"),
            "click",
            json!({}),
        );
    }

    /// Sends the form that has a field of this name, by its first button.
    #[track_caller]
    pub fn submit(&self, name: &str) {
        let xpath =
            format!("//form[.//*[@name={name:?} and not(@type='hidden')]]//button[not(@type)]");
        self.navigating(|| self.act(&xpath, "click", json!({})));
    }

    /// What the first field of this name holds.
    pub fn value(&self, name: &str) -> Value {
        self.eval(&format!("document.querySelector('[name={name:?}]:not([type=hidden])').value"))
    }

    fn screenshot(&self, path: &Path) {
        let (width, height) =
            (self.eval("innerWidth"), self.eval("document.documentElement.scrollHeight"));
        let clip = json!({ "x": 0, "y": 0, "width": width, "height": height, "scale": 1 });
        let shot = self.devtools(
            "Page.captureScreenshot",
            json!({ "captureBeyondViewport": true, "clip": clip }),
        );
        let png = data_encoding::BASE64.decode(shot["data"].as_str().unwrap().as_bytes()).unwrap();
        std::fs::write(path, png).unwrap();
    }

    /// Script errors and breaches of the content security policy since the last call.
    pub fn errors(&self) -> Vec<Value> {
        let log = self.post("se/log", json!({ "type": "browser" }));
        log.as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["source"] != "network")
            .cloned()
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("=== the browser shows\n{}", self.text("body"));
        }
        let _ = http::try_request("DELETE", &self.session, &[], b"");
    }
}
