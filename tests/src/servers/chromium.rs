//! Headless Chromium, driven through chromedriver. It can reach loopback only.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use http::Method;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::demo::http_client;
use super::{Process, free_port, is_root, wait_until};

/// The WebDriver codes of keys.
pub const TAB: char = '\u{e004}';
pub const ENTER: char = '\u{e007}';

const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";
const FLAGS: [&str; 12] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--hide-scrollbars",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    // Chromium exits when this pipe closes, so it cannot outlive a chromedriver that was killed.
    "--remote-debugging-pipe",
];

/// A browser with a fresh profile. It quits when this is dropped.
pub struct Chromium {
    http: reqwest::Client,
    port: u16,
    /// The path of the WebDriver session.
    session: String,
    capabilities: Value,
    _driver: Process,
    _home: TempDir,
}

impl Chromium {
    pub async fn start() -> Self {
        Self::start_with(&[]).await
    }

    pub async fn start_with(flags: &[&str]) -> Self {
        let (home, port) = (TempDir::new().unwrap(), free_port());
        let mut command = Command::new(on_path("chromedriver"));
        command.arg(format!("--port={port}")).stdout(Stdio::null()).stderr(Stdio::null());
        command
            .envs(["TMPDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"].map(|name| (name, home.path())));
        let driver = Process::spawn(&mut command, "KILL", Some(home.path()));
        wait_until("chromedriver listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());

        let mut args: Vec<String> = FLAGS.iter().chain(flags).map(|it| (*it).to_owned()).collect();
        args.push(format!("--user-data-dir={}", home.path().join("profile").display()));
        args.extend(is_root().then(|| "--no-sandbox".to_owned()));
        let capabilities = json!({ "capabilities": { "alwaysMatch": {
            "goog:chromeOptions": { "binary": on_path("chromium"), "args": args },
            "goog:loggingPrefs": { "browser": "SEVERE" },
        }}});
        let (http, session) = (http_client(), String::new());
        let mut browser = Self { http, port, session, capabilities, _driver: driver, _home: home };
        browser.launch().await;
        browser
    }

    /// Quits, and starts again with the same profile.
    pub async fn restart(&mut self) {
        self.call(Method::DELETE, "", None).await.unwrap();
        self.launch().await;
    }

    async fn launch(&mut self) {
        self.session = "/session".to_owned();
        let started = self.post("", self.capabilities.clone()).await;
        self.session = format!("/session/{}", started["sessionId"].as_str().unwrap());
    }

    pub async fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url })).await;
    }

    /// Evaluates a JavaScript expression in the page, and awaits it if it is a promise.
    pub async fn eval(&self, expression: &str) -> Value {
        self.try_eval(expression).await.unwrap_or_else(|error| panic!("{expression}: {error}"))
    }

    /// Waits until a JavaScript expression is true in a loaded page, and panics after a minute.
    pub async fn wait(&self, condition: &str) {
        let condition = format!("document.readyState === 'complete' && Boolean({condition})");
        let start = Instant::now();
        // While a page is being replaced, an error is to be expected.
        while self.try_eval(&condition).await != Ok(Value::Bool(true)) {
            if start.elapsed() > Duration::from_secs(60) {
                let page = self.eval("location.href + '\\n' + document.body.innerText").await;
                panic!("gave up waiting until {condition}, at {page}");
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// The text of the first element that `selector` matches.
    pub async fn text(&self, selector: &str) -> String {
        let text = self.eval(&format!("document.querySelector({selector:?}).innerText")).await;
        text.as_str().unwrap().to_owned()
    }

    pub async fn click(&self, selector: &str) {
        self.post(&format!("{}/click", self.element(selector).await), json!({})).await;
    }

    /// Clicks, and waits for the page that this leads to.
    pub async fn follow(&self, selector: &str) {
        self.leave(self.click(selector)).await;
    }

    /// Does `action`, and waits for the page that it leads to.
    pub async fn leave(&self, action: impl Future<Output = ()>) {
        self.eval("window.left = true").await;
        action.await;
        self.wait("!window.left").await;
    }

    /// Presses keys, wherever the focus is.
    pub async fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        let keyboard =
            json!({ "type": "key", "id": "keys", "actions": strokes.collect::<Vec<_>>() });
        self.post("/actions", json!({ "actions": [keyboard] })).await;
    }

    /// A cookie of the current page as WebDriver describes it, also one that scripts cannot see.
    pub async fn cookie(&self, name: &str) -> Option<Value> {
        self.cookies().await.into_iter().find(|cookie| cookie["name"] == name)
    }

    pub async fn cookies(&self) -> Vec<Value> {
        serde_json::from_value(self.call(Method::GET, "/cookie", None).await.unwrap()).unwrap()
    }

    pub async fn delete_cookie(&self, name: &str) {
        self.call(Method::DELETE, &format!("/cookie/{name}"), None).await.unwrap();
    }

    /// Goes to a new tab, and gives the one that it left.
    pub async fn new_tab(&self) -> Value {
        let new = self.post("/window/new", json!({ "type": "tab" })).await;
        self.switch_to(&new["handle"]).await
    }

    /// Goes to a tab, and gives the one that it left.
    pub async fn switch_to(&self, tab: &Value) -> Value {
        let left = self.call(Method::GET, "/window", None).await.unwrap();
        self.post("/window", json!({ "handle": tab })).await;
        left
    }

    /// Sets the viewport's size, and the colour scheme: `light` or `dark`.
    pub async fn emulate(&self, width: u32, height: u32, scheme: &str) {
        let size =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        let media = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        for (command, params) in [("setDeviceMetricsOverride", size), ("setEmulatedMedia", media)] {
            let call = json!({ "cmd": format!("Emulation.{command}"), "params": params });
            self.post("/goog/cdp/execute", call).await;
        }
    }

    /// Asserts that the page needs no sideways scrolling on a phone or a desktop. `DEMO_SCREENSHOTS` names a
    /// folder for pictures of both.
    pub async fn assert_fits(&self, page: &str) {
        for (width, height, scheme) in [(360, 900, "dark"), (1040, 780, "light")] {
            self.emulate(width, height, scheme).await;
            let fits =
                "document.documentElement.scrollWidth <= document.documentElement.clientWidth";
            assert_eq!(self.eval(fits).await, true, "{page} at {width}");
            if let Some(folder) = std::env::var_os("DEMO_SCREENSHOTS") {
                let file = std::path::Path::new(&folder).join(format!("{page}-{width}.png"));
                std::fs::write(file, self.screenshot().await).unwrap();
            }
        }
    }

    /// The viewport as a PNG.
    pub async fn screenshot(&self) -> Vec<u8> {
        let encoded = self.call(Method::GET, "/screenshot", None).await.unwrap();
        STANDARD.decode(encoded.as_str().unwrap()).unwrap()
    }

    /// The console's errors since the last call, apart from requests that were refused.
    pub async fn errors(&self) -> Vec<Value> {
        let log = self.post("/se/log", json!({ "type": "browser" })).await;
        log.as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["source"] != "network")
            .cloned()
            .collect()
    }

    async fn element(&self, selector: &str) -> String {
        let found =
            self.post("/element", json!({ "using": "css selector", "value": selector })).await;
        format!("/element/{}", found[ELEMENT].as_str().unwrap())
    }

    async fn try_eval(&self, expression: &str) -> Result<Value, Value> {
        let script = json!({ "script": format!("return ({expression})"), "args": [] });
        self.call(Method::POST, "/execute/sync", Some(script)).await
    }

    async fn post(&self, path: &str, body: Value) -> Value {
        let answer = self.call(Method::POST, path, Some(body)).await;
        answer.unwrap_or_else(|error| panic!("WebDriver refused {path:?}: {error}"))
    }

    async fn call(&self, method: Method, path: &str, body: Option<Value>) -> Result<Value, Value> {
        let url = format!("http://127.0.0.1:{}{}{path}", self.port, self.session);
        let request = body.iter().fold(self.http.request(method, url), |it, body| it.json(body));
        let response = request.send().await.expect("chromedriver answers");
        let succeeded = response.status().is_success();
        let mut value = response.json::<Value>().await.unwrap()["value"].take();
        if succeeded { Ok(value) } else { Err(value["message"].take()) }
    }

    /// Blocks, since a drop cannot await. The answer comes when the browser has exited.
    fn quit(&self) -> std::io::Result<()> {
        let mut driver = TcpStream::connect(("127.0.0.1", self.port))?;
        driver.set_read_timeout(Some(Duration::from_secs(30)))?;
        let request = format!("DELETE {} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n", self.session);
        driver.write_all(request.as_bytes())?;
        driver.read_exact(&mut [0])
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        let _ = self.quit();
    }
}

fn on_path(program: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).map(|dir| dir.join(program)).find(|it| it.is_file());
    found.unwrap_or_else(|| panic!("{program} is not on PATH (tests/run installs it)"))
}
