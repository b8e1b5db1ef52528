"""A GPU's rules on the CPU: tensors that hold real values, claim another device, and count waits.

They claim `meta`, the one other device that every build of torch can differentiate on.
"""

import threading
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from lpn_pipeline import devices
from lpn_pipeline.training import fit

aten = torch.ops.aten
DEVICE = torch.device("meta")
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
#: Their results, or the shapes of them, are known only once the device has caught up.
_WAITING = {aten._local_scalar_dense, aten.equal, aten.nonzero, aten.masked_select, aten._unique2}


class Rules:
    """Those of "cuda", or of "mps", which has neither float64 nor sparse matrices."""

    def __init__(self, kind):
        self.kind, self.waits, self.operations = kind, 0, 0


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    is_meta = False

    def __new__(cls, values, rules):
        dense = values.layout == torch.strided
        if rules.kind == "mps" and (values.dtype.to_real() == torch.float64 or not dense):
            raise TypeError(f"MPS has no tensors of {values.dtype} and {values.layout}.")
        layout = (
            {"strides": values.stride(), "storage_offset": values.storage_offset()} if dense else {}
        )
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=DEVICE, **layout
        )
        tensor.held, tensor.rules = values, rules
        return tensor

    @property
    def is_cuda(self):
        return self.rules.kind == "cuda"

    def numpy(self, force=False):
        if not force:
            raise TypeError("Cannot convert a tensor on the device to numpy. Use cpu() first.")
        return self.detach().cpu().numpy(force=True)

    def tolist(self):
        return self.detach().cpu().tolist()

    def __deepcopy__(self, memo):
        copy = self.detach().clone()
        return (
            torch.nn.Parameter(copy, self.requires_grad)
            if isinstance(self, torch.nn.Parameter)
            else copy
        )

    def __repr__(self):
        return f"OnDevice({self.held!r})"

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        raise RuntimeError(f"{function} met a tensor of a fake GPU that has been closed.")


class _Operations(TorchDispatchMode):
    def __init__(self, rules):
        super().__init__()
        self.rules = rules

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.overloadpacket
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        from_device = any(isinstance(tensor, OnDevice) for tensor in tensors)
        target = kwargs.get("device")
        to_device = from_device if target is None else target.type == DEVICE.type
        if not (from_device or to_device):
            return function(*args, **kwargs)

        if name is aten.copy_:
            to_device = isinstance(args[0], OnDevice)
        elif from_device:
            # Single numbers may stay on the CPU, unless they are written to. So may indices.
            checked = [args[0], *args[2:3]] if name in _INDEXING else tensors
            strays = [t for t in checked if not isinstance(t, OnDevice) and t.ndim]
            if strays or (name.__name__.endswith("_") and not isinstance(tensors[0], OnDevice)):
                raise RuntimeError(f"Expected all tensors to be on the same device, in {function}.")
        masks = name is aten.index and any(t.dtype == torch.bool for t in tensors[1:])
        self.rules.waits += (
            name in _WAITING or masks or (name in (aten._to_copy, aten.copy_) and not to_device)
        )
        self.rules.operations += 1

        if target is not None:
            kwargs["device"] = torch.device("cpu")
        wrappers = {id(t.held): t for t in tensors if isinstance(t, OnDevice)}
        args, kwargs = tree_map_only(OnDevice, lambda tensor: tensor.held, (args, kwargs))
        result = (torch.conj_physical if name is aten._conj else function)(*args, **kwargs)

        def wrapped(values):
            same = wrappers.get(id(values)) if function._schema.is_mutable else None
            if same is not None and (same.shape, same.stride()) != (values.shape, values.stride()):
                with torch._C._DisableTorchDispatch():  # as after squeeze_
                    same.data = OnDevice(values, self.rules)
            return OnDevice(values, self.rules) if same is None else same

        return tree_map_only(torch.Tensor, wrapped, result) if to_device else result


class _Literals(TorchFunctionMode):
    """torch drops the values of a list that it is asked to put on `meta`."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if function is torch.Tensor.new_tensor and isinstance(args[0], OnDevice):
            return torch.tensor(args[1], dtype=kwargs.get("dtype", args[0].dtype)).to(DEVICE)
        if function in (torch.tensor, torch.as_tensor) and str(kwargs.get("device")) == "meta":
            return function(*args, **kwargs | {"device": None}).to(DEVICE)
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(part) if isinstance(part, list) else part for part in index)
            args = args[0], index, *args[2:]
        return function(*args, **kwargs)


@contextmanager
def fake_gpu(kind):
    """Within this block, the commands take the fake GPU."""
    rules, run_thread, trainer = Rules(kind), threading.Thread.run, fit.Trainer

    def run_with_modes(thread):
        with _Literals(), _Operations(rules):
            run_thread(thread)

    patches = [
        patch.object(threading.Thread, "run", run_with_modes),
        patch.object(
            devices, "choose", lambda wanted: torch.device("cpu") if wanted == "cpu" else DEVICE
        ),
        patch.object(fit, "Trainer", lambda **keys: trainer(**keys | {"accelerator": "cpu"})),
        patch.object(CPUAccelerator, "setup_device", lambda self, device: None),
        patch("torch.optim.adam._device_dtype_check_for_fused", lambda weight: None),
    ]
    with ExitStack() as stack:
        for context in (*patches, _Literals(), _Operations(rules)):
            stack.enter_context(context)
        yield rules
