"""The console behind a proxy that speaks HTTPS, in real Chromium."""

import datetime
import http.client
import ssl
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from playwright.sync_api import expect

from tests.console.browser import NEEDS_BROWSER, PASSWORD, click
from tests.flows.sending.receivers import serving
from trufas.console.server import running_console
from trufas.settings.load import load_settings

pytestmark = NEEDS_BROWSER


class Proxy(BaseHTTPRequestHandler):
    """As nginx does unless told otherwise, it names the console as the host, and says nothing of HTTPS."""

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        console = http.client.HTTPConnection("127.0.0.1", self.server.console_port)
        console.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Host"})
        answer = console.getresponse()
        self.send_response_only(answer.status)
        for header in answer.getheaders():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(answer.read())
        console.close()

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


def self_signed(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=127.0.0.1")
    now, pem = datetime.datetime.now(datetime.UTC), serialization.Encoding.PEM
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + datetime.timedelta(1))
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(path)
    return context


def test_an_operator_works_through_https_and_never_leaves_it(browser, store, field, tmp_path):
    proxy, said, asked = ThreadingHTTPServer(("127.0.0.1", 0), Proxy), [], []
    proxy.socket = self_signed(tmp_path / "key.pem").wrap_socket(proxy.socket, server_side=True)
    public = f"https://127.0.0.1:{proxy.server_port}"
    settings = load_settings(console={"port": 0, "public_url": public})
    with serving(proxy), running_console(store, settings, said.append):
        proxy.console_port = int(settings.console_port_file.read_text())
        page = browser.new_page(base_url=public, ignore_https_errors=True)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(said[-1].split()[-1])
        for label, value in (("Name", "ana"), ("New password", PASSWORD), ("The same again", PASSWORD)):
            page.get_by_label(label).fill(value)
        click(page, "Save and sign in")
        page.get_by_role("link", name="4 to review").click()
        click(page, "Accept")
        expect(page.get_by_role("status")).to_contain_text("alarm 1 is accepted")
        assert {each["secure"] for each in page.context.cookies() if each["name"] == "trufas_session"} == {
            True
        }
        page.goto("/runs/")
        page.goto("/docs")
        expect(page.locator("main")).to_contain_text(public)
        page.goto("/windows")
        page.get_by_label("A star of F").fill("nobody")
        click(page, "Pin", "#marks")
        page.get_by_role("link", name="Go back").click()
        expect(page.get_by_label("A star of F")).to_have_value("nobody")
        click(page, "Sign out")
        expect(page.get_by_label("Password")).to_be_visible()
        page.close()
    assert [each for each in asked if not each.startswith(public)] == []
