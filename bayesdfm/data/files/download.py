"""The content at a web address."""

import ssl
import time

import httpx

from bayesdfm import limits
from bayesdfm.errors import DataError


def download(address: str, name: str, timeout: float) -> bytes:
    """Return it whole, within `timeout` seconds in all. Errors show its `name`, without secrets."""
    deadline, content = time.monotonic() + timeout, bytearray()

    def check_time(_: object = None) -> None:  # a server may trickle, or redirect again and again
        if time.monotonic() > deadline:
            raise httpx.TimeoutException("")

    try:
        with (
            httpx.Client(
                headers={"User-Agent": "bayesdfm"},
                verify=ssl.create_default_context(),  # the system's certificates, as a browser has
                timeout=timeout,
                follow_redirects=True,
                event_hooks={"response": [check_time]},
            ) as client,
            client.stream("GET", address) as response,
        ):
            if not response.is_success:
                raise DataError(
                    f"Cannot read '{name}': the server answered {response.status_code}, "
                    f"{response.reason_phrase}."
                )
            limits.check_file(name, int(response.headers.get("Content-Length", 0)))
            for chunk in response.iter_bytes():
                check_time()
                content += chunk
                limits.check_file(name, len(content))
    except (httpx.InvalidURL, UnicodeError):
        raise DataError(f"'{name}' is not a valid address.") from None
    except httpx.TimeoutException:
        raise DataError(
            f"Cannot read '{name}': it took longer than timeout={timeout:g} seconds."
        ) from None
    except httpx.HTTPError as error:
        cause = "the download was cut short" if content else error
        raise DataError(f"Cannot read '{name}': {cause}.") from None
    return bytes(content)
