"""The Python client of the multigroup prediction service.

    with Client("http://localhost:8000") as client:
        answer = client.predict({"age": 31, "region": "north"})
        client.feedback(answer["id"], 1)

The types of the answers are in `multigroup.answers`, and River models are in `multigroup.river`.
"""

from multigroup.clients import AsyncClient, Client
from multigroup.errors import BatchError, Conflict, MultigroupError, NotFound, Refused, Unavailable

__all__ = [
    "AsyncClient",
    "BatchError",
    "Client",
    "Conflict",
    "MultigroupError",
    "NotFound",
    "Refused",
    "Unavailable",
]
