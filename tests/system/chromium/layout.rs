//! Each page at phone and desktop width. `DEMO_SCREENSHOTS` names a folder for pictures of them.

use super::*;

const PHONE: &str =
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_1 like Mac OS X) Version/18.1 Safari/604.1";
const LAPTOP: &str =
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:140.0) Gecko/20100101 Firefox/140.0";

async fn assert_fits(browser: &Chromium, page: &str) {
    browser.assert_fits(page).await;
    // A breach of the content security policy would be among them.
    assert_eq!(browser.errors().await, [""; 0], "{page}");
}

#[tokio::test]
async fn every_page_fits_a_phone_and_a_desktop_and_logs_no_error() {
    let (demo, browser) = (start(&[]), Chromium::start().await);
    for (user, agent) in [("admin", PHONE), ("admin", LAPTOP), ("user1", LAPTOP)] {
        device(&demo, user, agent).await;
    }
    Client::with_bearer(&demo, "user3").await;

    browser.open(&format!("{}/login?reason=idle-timeout", demo.url())).await;
    assert_fits(&browser, "login").await;
    sign_in(&browser, "admin").await;
    listening(&browser).await;
    assert_fits(&browser, "account").await;
    browser.eval("document.querySelector('dialog').showModal()").await;
    assert_fits(&browser, "warning").await;
    for (page, path) in [("admin", "/admin"), ("notice", "/nowhere"), ("confirm", "/sensitive")] {
        browser.open(&format!("{}{path}", demo.url())).await;
        assert_fits(&browser, page).await;
    }
    submit(&browser, "password", "demo").await;
    assert_fits(&browser, "sensitive").await;
}
