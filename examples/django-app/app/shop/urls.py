from django.http import HttpResponse
from django.urls import path

from shop.models import Order, Receipt


def home(request):
    return HttpResponse(f"{Order.objects.count()} orders, {Receipt.objects.count()} receipts\n")


def checkout(request):
    if request.method != "POST":
        return HttpResponse('<form method="post"><input name="item"> <button>Buy</button></form>\n')
    order = Order.objects.create(item=request.POST.get("item", "")[:100])
    return HttpResponse(f"order {order.id} at {request.get_host()}\n")


urlpatterns = [path("", home), path("checkout", checkout)]
