//! What the requests look like.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{ConnectInfo, Request};
use axum::http::header::{ACCEPT, ACCEPT_LANGUAGE, COOKIE, HOST, USER_AGENT};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};

use crate::size::Size;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Job {
    Read,
    Write,
    Login,
}

impl Job {
    pub const ALL: [Self; 3] = [Self::Read, Self::Write, Self::Login];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().zip(["read", "write", "login"]).find(|it| it.1 == name).map(|it| it.0)
    }

    pub fn chosen(size: &Size) -> &'static [Self] {
        if size.reads_only { &[Self::Read] } else { &Self::ALL }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Read => "Authenticated GET",
            Self::Write => "Writing one value",
            Self::Login => "Login",
        }
    }
}

pub fn user_name(user: usize) -> String {
    format!("user-{user:07}")
}

/// Makes the requests of many clients. Each thread needs its own, or they would share reference counts.
pub struct Browser {
    headers: HeaderMap,
    cookies: Vec<HeaderValue>,
}

impl Browser {
    /// One client for each entry of session cookies.
    pub fn new(sessions: &[String]) -> Self {
        let cookies = sessions.iter().map(|session| cookie_header(session)).collect();
        Self { headers: headers(0), cookies }
    }

    pub fn clients(&self) -> usize {
        self.cookies.len()
    }

    /// A login from a client with no session.
    pub fn login(user: usize) -> Request {
        let mut headers = headers(user);
        headers.insert(COOKIE, cookie_header("lang=en"));
        headers.insert("x-user", value(user_name(user)));
        assemble(Method::POST, "/login", headers, user)
    }

    pub fn request(&self, job: Job, client: usize) -> Request {
        let (method, path) = match job {
            Job::Read => (Method::GET, "/me"),
            Job::Write => (Method::POST, "/write"),
            Job::Login => return Self::login(client),
        };
        let mut headers = self.headers.clone();
        headers.insert(COOKIE, self.cookies[client].clone());
        assemble(method, path, headers, client)
    }

    /// Each client's request as HTTP/1.1.
    pub fn wires(&self, job: Job) -> Arc<[Vec<u8>]> {
        (0..self.clients()).map(|client| self.wire(job, client)).collect()
    }

    fn wire(&self, job: Job, client: usize) -> Vec<u8> {
        let request = self.request(job, client);
        let mut bytes = format!("{} {} HTTP/1.1\r\n", request.method(), request.uri()).into_bytes();
        for (name, value) in request.headers() {
            bytes.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
        }
        bytes.extend(b"\r\n");
        bytes
    }
}

fn assemble(method: Method, path: &'static str, headers: HeaderMap, client: usize) -> Request {
    let mut request = Request::new(Body::empty());
    *request.method_mut() = method;
    *request.uri_mut() = Uri::from_static(path);
    *request.headers_mut() = headers;
    let address = Ipv4Addr::from_bits(0x0a00_0000 + client as u32);
    request.extensions_mut().insert(ConnectInfo(SocketAddr::from((address, 50_000))));
    request
}

/// Clients have 100 different user agents. The cookie's slot is there so that a copy need not grow.
fn headers(client: usize) -> HeaderMap {
    let agent = format!(
        "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) \
         Chrome/{}.0.0.0 Safari/537.36",
        100 + client % 100
    );
    HeaderMap::from_iter([
        (HOST, HeaderValue::from_static("app.example.com")),
        (USER_AGENT, value(agent)),
        (ACCEPT, HeaderValue::from_static("*/*")),
        (ACCEPT_LANGUAGE, HeaderValue::from_static("en-GB,en;q=0.9")),
        (HeaderName::from_static("sec-fetch-site"), HeaderValue::from_static("same-origin")),
        (COOKIE, HeaderValue::from_static("")),
    ])
}

/// The session's cookies among four others.
fn cookie_header(session: &str) -> HeaderValue {
    value(format!(
        "_ga=GA1.1.1730459281.1765432109; theme=dark; consent=necessary.analytics; {session}; \
         _ga_K7Q2M9X4TB=GS2.1.s1765432109.o4.g1.t1765435521.j60.l0.h0"
    ))
}

fn value(text: String) -> HeaderValue {
    let value = HeaderValue::try_from(text).expect("these texts are printable ASCII");
    // The first copy allocates a reference count. One made by hyper has it already.
    drop(value.clone());
    value
}
