"""What the grid meter shows beside the gateway's own doing, and whether to believe it. No I/O.

A meter lags, and a battery follows slowly. If the two were simply subtracted, each correction would look like a change
of the household and call for the next. So the devices' power at the moment of a reading is taken to be anywhere in the
range that it has had of late, and the estimate of the rest moves only as far as that range cannot explain.
"""

import math
from collections import deque

_STEP_KW = 0.3  # a change of the devices that the meter must show
_HELD_KW = 0.1
_ODD_FEED_IN_KW, _ODD_FOR_S = 0.3, 120.0
_SAME_FOR_S = 6 * 3600.0
_ANCHOR_LIFE_S = 600.0
_PROBE_S = 60.0
_MOST_UNSEEN = 6  # steps in a row
_PROVEN, _UNPROVEN, _SUSPECT, _REVERSED = 1, 0, -1, -2
_CURE_OF_SIGN = "Set invert = true in [site.meter], or turn its current clamps round."


class MeterWatch:
    """Times are monotonic. `steered_kw` is the summed power of whatever the gateway's setpoints can change."""

    def __init__(self, delay_s: float, poll_s: float, export_limit_kw: float, *, has_battery: bool) -> None:
        self._export_limit_kw = export_limit_kw
        self._window_s, self._has_battery, self._unseen = 1.5 * delay_s, has_battery, 0
        self._probe_s = max(_PROBE_S, 6 * self._window_s, 3 * poll_s)
        self._steered: deque[tuple[float, float]] = deque([(-math.inf, 0.0)], maxlen=512)
        self.rest_kw: float | None = None
        """The meter less the steered power."""
        self._meter_kw = math.nan
        self._changed_s, self._range_then_kw = 0.0, (0.0, 0.0)
        self._settled_kw: float | None = None  # the devices' sum, once the meter's last change had had time to show
        self._agreed_s = 0.0
        self._anchor: tuple[float, float, float] | None = None  # the time, meter and steered power when last steady
        self._sign, self._frozen = _UNPROVEN, False
        self._odd_since_s: float | None = None
        self._odd = False

    @property
    def proven(self) -> bool:
        """It has followed a change of the devices, the right way."""
        return self._sign == _PROVEN

    def is_probing(self, now_s: float) -> bool:
        """By turns while it is not proven. A battery that is held back then gives way, which makes a step to test."""
        return now_s // self._probe_s % 2 == 1

    @property
    def believed(self) -> bool:
        is_suspect = self._sign < _UNPROVEN or self._odd_since_s is not None
        return self.rest_kw is not None and not is_suspect and self.problem is None

    @property
    def problem(self) -> str | None:
        if self._frozen:
            return (
                f"It is frozen at {self._meter_kw:g} kW. Check the meter and its connection; "
                "if it is only slow, raise delay_seconds in [site.meter]."
            )
        if self._sign == _REVERSED:
            return f"It has the wrong sign: it moves against the devices. {_CURE_OF_SIGN}"
        if self._unseen >= _MOST_UNSEEN and self._has_battery:
            return (
                "It does not show what the devices do. Check that it sits at the grid connection, before all of them."
            )
        if self._odd:
            return (
                "It shows feed-in that no device generates, so it may have the wrong sign. "
                f"{_CURE_OF_SIGN} If it is right, add the missing generator."
            )
        return None

    def steered(self, now_s: float, steered_kw: float) -> None:
        if abs(steered_kw - self._steered[-1][1]) > 1e-3:
            self._steered.append((now_s, steered_kw))

    def lost(self) -> None:
        """It may come back wired the other way."""
        self.rest_kw, self._anchor, self._sign = None, None, min(self._sign, _UNPROVEN)

    def read(
        self, acquired_s: float, meter_kw: float, devices_kw: float, unseen_kw: float, *, battery_alone: bool
    ) -> None:
        """`devices_kw` is the sum of all devices that are read, and `unseen_kw` the most that others can generate.

        A sound meter stands still too: at zero while a battery serves the house alone, and at an inverter's own limit.
        """
        history = self._steered
        while len(history) > 1 and history[1][0] <= acquired_s - self._window_s:
            history.popleft()
        low_kw, high_kw = min(kw for _, kw in history), max(kw for _, kw in history)
        if self.rest_kw is None:
            self.rest_kw = meter_kw - history[-1][1]
        if meter_kw != self._meter_kw or (battery_alone and abs(meter_kw) < _HELD_KW and not self._frozen):
            self._meter_kw, self._changed_s, self._range_then_kw = meter_kw, acquired_s, (low_kw, high_kw)
            self._frozen, self._settled_kw = False, None
        else:  # no news, so a frozen meter cannot push a battery further and further
            self._frozen = self._frozen or acquired_s - self._changed_s > _SAME_FOR_S
            if abs(meter_kw - self._export_limit_kw) >= _HELD_KW:
                moved_kw = max(low_kw - self._range_then_kw[1], self._range_then_kw[0] - high_kw)
                self._frozen = self._frozen or moved_kw >= _STEP_KW
                self._test_stillness(acquired_s, devices_kw)
        # The reading is as old as its last change, so only the steered power of that time can be in it.
        low_then_kw, high_then_kw = max(low_kw, self._range_then_kw[0]), min(high_kw, self._range_then_kw[1])
        if low_then_kw <= high_then_kw:
            self.rest_kw = min(max(self.rest_kw, meter_kw - high_then_kw), meter_kw - low_then_kw)
        if high_kw - low_kw < _STEP_KW / 2:
            self._test_sign(acquired_s, meter_kw, history[-1][1])
        # A late meter still shows what the devices gave before they were turned down.
        self._test_feed_in(acquired_s, meter_kw, devices_kw + unseen_kw + (high_kw - history[-1][1]))

    def _test_stillness(self, now_s: float, devices_kw: float) -> None:
        """The sun moves a meter too, also where no setpoint changes."""
        if self._settled_kw is None or now_s - self._changed_s <= self._window_s:
            self._settled_kw = devices_kw
        if abs(devices_kw - self._settled_kw) < _STEP_KW:
            self._agreed_s = now_s
        self._frozen = self._frozen or now_s - self._agreed_s > self._window_s

    def _test_sign(self, now_s: float, meter_kw: float, steered_kw: float) -> None:
        anchor, self._anchor = self._anchor, (now_s, meter_kw, steered_kw)
        if anchor is None or now_s - anchor[0] > _ANCHOR_LIFE_S or abs(steered_kw - anchor[2]) < _STEP_KW:
            return
        # The household may change at the same moment, so no single step condemns a meter.
        response = (meter_kw - anchor[1]) / (steered_kw - anchor[2])
        self._unseen = self._unseen + 1 if abs(response) < 0.2 and not self.proven else 0
        if 0.5 < response < 1.5:
            self._sign = min(max(self._sign, _SUSPECT) + 1, _PROVEN)
        elif -1.5 < response < -0.5:
            self._sign = max(self._sign - 1, _REVERSED)

    def _test_feed_in(self, now_s: float, meter_kw: float, most_kw: float) -> None:
        """By day the sun explains either sign, so the verdict stands until only the right one fits."""
        if self._odd and not self.proven and -meter_kw - most_kw < _ODD_FEED_IN_KW:
            return
        if self.proven or meter_kw - most_kw < _ODD_FEED_IN_KW:
            self._odd_since_s = None
        elif self._odd_since_s is None:
            self._odd_since_s = now_s
        self._odd = self._odd_since_s is not None and now_s - self._odd_since_s >= _ODD_FOR_S
