//! The demo's pages for tokens and impersonation, in Chromium.

use serde_json::json;
use session_policy_tests::servers::chromium::{Chromium, ENTER, TAB};
use session_policy_tests::servers::demo::{Client, Demo};

use crate::demo::{holding, start};

async fn open(browser: &Chromium, demo: &Demo, path: &str) {
    browser.open(&format!("{}{path}", demo.url())).await;
}

async fn fill_in(browser: &Chromium, first_field: &str, keys: &str) {
    browser.click(first_field).await;
    browser.leave(browser.press(&format!("{keys}{ENTER}"))).await;
}

#[tokio::test]
async fn a_token_is_shown_once_and_an_impersonation_has_a_banner_and_a_way_back() {
    let (demo, browser) = (start(&[]), Chromium::start().await);
    open(&browser, &demo, "/tokens").await;
    fill_in(&browser, "[name=username]", &format!("admin{TAB}demo")).await;
    fill_in(&browser, "#token-name", "<b id=injected>CI").await;
    let token = browser.text("#new-token").await;
    browser.assert_fits("tokens").await;
    holding(&token).go(&demo, "GET /api/reports").await.assert_ok();
    open(&browser, &demo, "/tokens").await;
    let page = browser.text("main").await;
    assert!(
        page.contains("<b id=injected>CI")
            && page.contains("Used just now")
            && !page.contains(&token),
        "{page}"
    );
    browser.follow("#tokens button").await;
    holding(&token).go(&demo, "GET /api/reports").await.assert_refused(401, "token-revoked");

    for revoked in [false, true] {
        open(&browser, &demo, "/admin").await;
        fill_in(&browser, "#act-as", &format!("user1{TAB}Ticket 4711")).await;
        assert!(browser.text("#impersonation").await.contains("You are admin, acting as user1"));
        assert_eq!(browser.text("#user").await, "user1");
        browser.assert_fits("impersonation").await;
        if revoked {
            browser.wait("document.body.dataset.socket === 'open'").await;
            let mut other = Client::logged_in(&demo, "admin").await;
            other
                .json(&demo, "POST /api/admin/revoke", json!({ "subject": "user1" }))
                .await
                .assert_ok();
            browser.wait("location.pathname === '/login'").await;
        }
        browser.follow("#end-impersonation").await;
        assert_eq!(browser.text("#user").await, "admin");
        assert_eq!(browser.eval("'impersonation' in window").await, false);
    }
}
