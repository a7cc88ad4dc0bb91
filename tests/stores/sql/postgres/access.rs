use super::*;

#[tokio::test]
async fn tls_and_a_password_are_checked() {
    let server = Postgres::start_with_tls();
    server.psql(&server.url(), "CREATE ROLE guarded LOGIN SUPERUSER PASSWORD 'hunter/2@'");
    let connect = async |password: &str, host: &str, query: &str| {
        let url =
            format!("postgres://guarded:{password}@{host}:{}/postgres?{query}", server.port());
        PostgresStore::connect(&url, &options("app")).await
    };
    let verified =
        format!("sslmode=verify-full&sslrootcert={}", server.root_certificate().display());

    let store = connect("hunter%2F2%40", "localhost", &verified).await.unwrap();
    let diagnosis = store.diagnose(&at(0)).await.unwrap();
    assert_eq!(diagnosis.tls, Some(true));
    assert!(diagnosis.server_time.is_some());
    assert!(matches!(&diagnosis.warnings[..], [only] if only.contains("`fsync`")));
    assert_eq!(format!("{store:?}"), r#"PostgresStore { namespace: "app", .. }"#);

    for (password, host, query, cause) in [
        ("hunter3", "localhost", &*verified, "password authentication failed"),
        ("hunter%2F2%40", "127.0.0.1", &verified, "certificate"),
        ("hunter%2F2%40", "localhost", "sslmode=verify-full", "certificate"),
        ("hunter%2F2%40", "localhost", "sslmode=disable", "no encryption"),
    ] {
        let error = format!("{:?}", connect(password, host, query).await.unwrap_err());
        assert!(error.contains(cause) && !error.contains("hunter"), "{error}");
    }
}

#[tokio::test]
async fn the_diagnosis_tells_when_another_role_keeps_notices_on() {
    let server = Postgres::start();
    let admin = PostgresStore::connect(&server.url(), &options("app")).await.unwrap();
    admin.ping().await.unwrap();
    server.psql(&server.url(), "CREATE ROLE few LOGIN IN ROLE pg_read_all_data");
    let url = format!("postgres://few@127.0.0.1:{}/postgres?notices=off", server.port());
    let store = PostgresStore::connect(&url, &options("app")).await.unwrap();
    let warns = async || {
        store.diagnose(&at(0)).await.unwrap().warnings.concat().contains("DISABLE TRIGGER")
    };
    assert!(warns().await);
    let disable = "ALTER TABLE session_policy_records DISABLE TRIGGER session_policy_notify";
    server.psql(&server.url(), disable);
    assert!(!warns().await);
}

#[tokio::test]
async fn an_account_that_may_not_migrate_is_told_who_can() {
    let server = Postgres::start();
    server.psql(&server.url(), "REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE ROLE few LOGIN");
    let url = format!("postgres://few@127.0.0.1:{}/postgres", server.port());
    let error = PostgresStore::connect(&url, &options("app")).await.unwrap_err().to_string();
    assert!(error.contains("run `sessionctl migrate` with the owner's"), "{error}");
}

#[tokio::test]
async fn a_malformed_url_is_refused_without_being_quoted() {
    let port = Postgres::shared().port();
    for url in [
        format!("postgres://app:hunter/2@127.0.0.1:{port}/app"),
        format!("postgres://localhost:{port}/hunter@127.0.0.1:{port}/app"),
        format!("postgres://localhost:{port}?hunter@127.0.0.1:{port}/app"),
        format!("postgres://localhost:{port}#hunter@127.0.0.1:{port}/app"),
        format!("postgres://127.0.0.1:{port}/app?sslpassword=hunter"),
        format!("postgres://127.0.0.1:{port}/app?sslmode=hunter"),
        format!("postgres://app:hunter@127.0.0.1:{port}/app?pool-size=0"),
        format!("mysql://app:hunter@127.0.0.1:{port}/app"),
    ] {
        let error =
            format!("{:?}", PostgresStore::connect(&url, &options("app")).await.unwrap_err());
        assert!(!error.contains("hunter") && !error.contains("cannot connect"), "{error}");
    }
}
