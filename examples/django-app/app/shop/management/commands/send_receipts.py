import signal
import threading

from django.core.management.base import BaseCommand

from shop.models import Order, Receipt


class Command(BaseCommand):
    help = "Sends a receipt for each order. On SIGTERM it finishes the one at hand, and leaves the rest to its successor."

    def handle(self, **options):
        stop = threading.Event()
        signal.signal(signal.SIGTERM, lambda *_: stop.set())
        while not stop.is_set():
            order = Order.objects.filter(receipt=None).order_by("id").first()
            if order is None:
                stop.wait(0.2)
                continue
            print(f"receipt for order {order.id}")
            Receipt.objects.create(order=order)
