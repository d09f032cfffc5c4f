"""By e-mail."""

import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate

from trufas.db.outbox.messages import Receipt
from trufas.flows.sending.attempt import MAX_REASON_LENGTH, Undelivered, within
from trufas.settings.requests import NoticeSettings


def mail(settings: NoticeSettings, key: str, subject: str, text: str, timeout_s: float) -> Receipt:
    """Send plain text. Every attempt has the same Message-ID, by which mail programs drop a repeat."""
    letter = EmailMessage()
    letter["From"], letter["To"] = settings.email_from, ", ".join(settings.email_to)
    letter["Subject"], letter["Date"] = " ".join(subject.split()), formatdate(usegmt=True)
    letter["Message-ID"], letter["Auto-Submitted"] = f"<{key}@trufas>", "auto-generated"
    letter.set_content(text, cte="quoted-printable")
    host, port = settings.smtp_host, settings.smtp_port

    def exchange() -> Receipt:
        try:
            if settings.smtp_security == "tls":
                context = ssl.create_default_context()
                server: smtplib.SMTP = smtplib.SMTP_SSL(host, port, timeout=timeout_s, context=context)
            else:
                server = smtplib.SMTP(host, port, timeout=timeout_s)
            with server:
                if settings.smtp_security == "starttls":
                    server.starttls(context=ssl.create_default_context())
                if settings.smtp_user and settings.smtp_password:
                    server.login(settings.smtp_user, settings.smtp_password.get_secret_value())
                refused = server.send_message(letter)
        except UnicodeError:
            raise Undelivered(
                f"{host}:{port}: the host, user or password cannot be encoded", final=True
            ) from None
        except OSError as error:
            final = getattr(error, "smtp_code", 0) >= 500 or isinstance(error, smtplib.SMTPNotSupportedError)
            raise Undelivered(f"{host}:{port}: {str(error)[:MAX_REASON_LENGTH]}", final=final) from None
        reached = ", ".join(each for each in settings.email_to if each not in refused)
        return Receipt(reached + (f" (refused: {', '.join(refused)})" if refused else ""))

    return within(timeout_s, f"{host}:{port}", exchange)
