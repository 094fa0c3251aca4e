"""One made-up flight, written in the binary formats of each generation of the two autopilots."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation

TIME_S = 100 + np.arange(1000) / 50
WEEK, WEEK_S = 2300, 3 * 86400.0  # at boot: Wednesday, 2024-02-07
UNIX_AT_BOOT_S = 1707264000 - 18
GEOID_M, PRESSURE_PA, FIELD_GAUSS = 48.0, 89874.6, (0.21, -0.03, 0.42)  # 1000 m in the ICAO table
VELOCITY_M_S, SIGMAS = (12.0, -5.0, -1.0), (1.5, 2.5, 0.25)
FIRST_FIX_S, JITTER_S = 102.0, (0.0, 0.02, -0.02)


def imu(time_s, number=1):
    wave = np.sin(time_s)
    return 0.1 * number + 0.01 * wave, -0.2, 0.3, 0.5, -0.4 * number, -9.8 + 0.1 * wave


def place(time_s):
    """With the height above sea level."""
    flown_s = time_s - 100
    return 47 + 12 * flown_s / 111180, -8 - 5 * flown_s / 76062, 500 + flown_s


def angles_deg(time_s):
    """The heading passes north."""
    return 20.0, -5.0, (300 + 6 * (time_s - 100)) % 360


def airspeed_m_s(time_s):
    return time_s - 85


def field_gauss(time_s):
    return FIELD_GAUSS[0] + round(time_s * 10) % 2 / 1000, *FIELD_GAUSS[1:]


_LETTERS = {"c": ("h", 100), "C": ("H", 100), "e": ("i", 100), "E": ("I", 100), "L": ("i", 1e7)}
_LETTERS |= {"n": ("4s", 1), "N": ("16s", 1), "Z": ("64s", 1)}


class DataFlash:
    def __init__(self):
        self.parts, self.kinds = [], {}
        self._define("FMT", 0x80, "BBnNZ", "Type,Length,Name,Format,Columns")

    def _define(self, name, kind, letters, fields):
        packer = struct.Struct("<" + "".join(_LETTERS.get(one, (one,))[0] for one in letters))
        self.kinds[name] = kind, packer
        texts = (text.encode() for text in (name, letters, fields))
        self.parts.append(
            b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", kind, packer.size + 3, *texts)
        )

    def add(self, name, letters, fields, *values):
        if name not in self.kinds:
            self._define(name, len(self.kinds), letters, fields)
        kind, packer = self.kinds[name]
        packed = [
            value.encode()
            if isinstance(value, str)
            else value
            if letter == "f"
            else round(value * _LETTERS.get(letter, (0, 1))[1])
            for letter, value in zip(letters, values, strict=True)
        ]
        self.parts.append(bytes([0xA3, 0x95, kind]) + packer.pack(*packed))


def ardupilot(version, vehicle="Plane", parameters=None, imu=imu, times_s=TIME_S):
    """Two of each sensor. The first receiver has no fix, and the first compass is unhealthy."""
    log = DataFlash()

    def add(name, time_s, letters, fields, *values, instance=None, key="I"):
        if instance is not None and version >= 4.1:
            letters, fields, values = f"B{letters}", f"{key},{fields}", (instance, *values)
        elif instance:
            name = {"BARO": "BAR", "ARSP": "ASP"}.get(name, name) + str(instance + 1)
        stamp = ("I", "TimeMS", time_s * 1e3) if version < 3.3 else ("Q", "TimeUS", time_s * 1e6)
        log.add(name, stamp[0] + letters, f"{stamp[1]},{fields}", stamp[2], *values)

    add(
        "MSG",
        1,
        "Z",
        "Message",
        f"{'APM:' if version < 3.6 else 'Ardu'}{vehicle} V{version}.0 (ab)",
    )
    for name, value in ({"AHRS_TRIM_Y": np.radians(2)} | (parameters or {})).items():
        add("PARM", 1, "Nf", "Name,Value", name, value)
    for row, t in enumerate(times_s):
        for k in range(2):
            add("IMU", t, "ffffff", "GyrX,GyrY,GyrZ,AccX,AccY,AccZ", *imu(t, k + 1), instance=k)
        if row % 2 == 0:
            roll, pitch, heading = angles_deg(t)
            letters = "fff" if version >= 4.6 else "ccC"
            add("ATT", t, letters, "Roll,Pitch,Yaw", roll, pitch - 2, heading)
        if row % 5 == 0:
            clips = 7 * (t > 110.05)
            for k in range(2):
                add("BARO", t, "ff", "Alt,Press", 0, PRESSURE_PA - 500 * k, instance=k)
                field = np.multiply(field_gauss(t), 1000 * k)
                add("MAG", t, "hhhB", "MagX,MagY,MagZ,Health", *field, k, instance=k)
                if version >= 4.1:
                    add("VIBE", t, "I", "Clip", clips * (k == 0), instance=k, key="IMU")
            if version < 4.1:
                add("VIBE", t, "III", "Clip0,Clip1,Clip2", clips, 0, 0)
            if vehicle == "Plane":
                add("ARSP", t, "ff", "Airspeed,DiffPress", airspeed_m_s(t), 0, instance=0)
            if version >= 3.3:
                add("POS", t, "LLf", "Lat,Lng,Alt", *place(t))
            name = "EKF1" if version < 3.4 else "NKF1" if version < 4.1 else "XKF1"
            offset_m = np.multiply(VELOCITY_M_S, t - 90)
            for core in range(1 + (version >= 4.1)):
                motion = *np.add(VELOCITY_M_S, core), *offset_m
                add(name, t, "ffffff", "VN,VE,VD,PN,PE,PD", *motion, instance=core, key="C")
        for k in range(2) if row % 10 == 0 else ():
            status, late_s = 3 if k and t >= FIRST_FIX_S else 1, t + JITTER_S[row % 3]
            north, east, down = VELOCITY_M_S
            fix = *place(t), np.hypot(north, east), np.degrees(np.arctan2(east, north)) % 360, down
            told = status, (WEEK_S + t) * 1e3, WEEK, *fix
            if version < 3.3:
                fields = "Status,TimeMS,Week,Lat,Lng,Alt,Spd,GCrs,VZ,T"
                log.add(("GPS", "GPS2")[k], "BIHLLeEefI", fields, *told, late_s * 1e3)
                add("UBX3", t, "Bfff", "Instance,hAcc,vAcc,sAcc", k, *np.multiply(SIGMAS, k))
                continue
            fields = "Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ,U"
            add("GPS", late_s, "BIHLLefffB", fields, *told, k, instance=k)
            more = ("f", "Und", -GEOID_M) if version >= 4.3 else ("H", "Delta", 200)
            more = ("e", "AEl", fix[2] + GEOID_M) if version >= 4.6 else more
            fields, values = f"HAcc,VAcc,SAcc,VV,{more[1]}", (*np.multiply(SIGMAS, k), 1, more[2])
            add("GPA", late_s, f"CCCB{more[0]}", fields, *values, instance=k)
    return b"".join(log.parts)


_TYPES = {"Q": "uint64_t", "I": "uint32_t", "i": "int32_t", "B": "uint8_t", "b": "int8_t"}
_TYPES |= {"f": "float", "d": "double"}


class Ulog:
    def __init__(self):
        self.definitions, self.data, self.ids = [], [], {}

    @staticmethod
    def _message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    def note(self, kind, letter, name, value):
        key = f"{_TYPES[letter]} {name}".encode()
        payload = bytes([len(key)]) + key + struct.pack(f"<{letter}", value)
        self.definitions.append(self._message(kind, payload))

    def add(self, topic, time_s, instance=0, **fields):
        """Each field is a letter of ``struct`` and its values."""
        fields = {"timestamp": ("Q", time_s * 1e6)} | fields
        if not any(name == topic for name, _ in self.ids):
            listed = "".join(
                f"{_TYPES[letter]}{f'[{len(values)}]' if len(values) > 1 else ''} {name};"
                for name, (letter, *values) in fields.items()
            )
            self.definitions.append(self._message("F", f"{topic}:{listed}".encode()))
        if (topic, instance) not in self.ids:
            self.ids[topic, instance] = len(self.ids)
            head = struct.pack("<BH", instance, self.ids[topic, instance])
            self.data.append(self._message("A", head + topic.encode()))
        payload = b"".join(
            struct.pack(f"<{letter}", value if letter in "fd" else round(value))
            for letter, *values in fields.values()
            for value in values
        )
        self.data.append(self._message("D", struct.pack("<H", self.ids[topic, instance]) + payload))

    def content(self):
        head = b"ULog\x01\x12\x35\x01" + bytes(8) + self._message("B", bytes(40))
        return head + b"".join(self.definitions + self.data)


def px4(minor, kind=1, airspeed_source=1, imu_every=1, times_s=TIME_S):
    """From 1.11 on there are two IMUs, of which the second is the primary one."""
    log = Ulog()
    log.note("I", "I", "ver_sw_release", 1 << 24 | minor << 16 | 255)
    log.note("P", "i", "MAV_TYPE", kind)
    log.note("P", "f", "EKF2_GPS_POS_Z", -0.25)
    if minor >= 11:
        log.add("sensor_selection", 1, gyro_device_id=("I", 71))
    for row, t in enumerate(times_s):
        values = imu(t)
        more = {"accelerometer_clipping": ("B", 4 * (110.01 < t < 110.11))} if minor >= 11 else {}
        more |= {"gyro_clipping": ("B", row == 600)} if minor >= 14 else {}
        combined = {"gyro_rad": ("f", *values[:3]), "accelerometer_m_s2": ("f", *values[3:])}
        log.add("sensor_combined", t, **combined, **more)
        for k in range(2) if minor >= 11 and row % imu_every == 0 else ():
            steps = np.multiply(imu(t, 2 - k), 0.02)
            log.add(
                *("vehicle_imu", t + 0.001, k),
                **{"timestamp_sample": ("Q", t * 1e6), "gyro_device_id": ("I", 70 + k)},
                **{"delta_angle": ("f", *steps[:3]), "delta_velocity": ("f", *steps[3:])},
                **dict.fromkeys(("delta_angle_dt", "delta_velocity_dt"), ("I", 20000)),
            )
        if row % 2 == 0:
            turn = Rotation.from_euler("ZYX", angles_deg(t)[::-1], degrees=True)
            log.add("vehicle_attitude", t, q=("f", *turn.as_quat(scalar_first=True)))
        latitude, longitude, height = place(t)
        if row % 5 == 0:
            log.add("vehicle_air_data", t, baro_pressure_pa=("f", PRESSURE_PA))
            log.add("vehicle_magnetometer", t, magnetometer_ga=("f", *field_gauss(t)))
            speed = {"indicated_airspeed_m_s": ("f", airspeed_m_s(t))}
            source = "airspeed_source" if minor >= 16 else "selected_airspeed_index"
            speed |= {source: ("b", airspeed_source)} if minor >= 11 else {}
            log.add("airspeed_validated" if minor >= 11 else "airspeed", t, **speed)
            velocity = {f"v{axis}": ("f", v) for axis, v in zip("xyz", VELOCITY_M_S, strict=True)}
            log.add("vehicle_local_position", t, **velocity)
            own = {"lat": ("d", latitude), "lon": ("d", longitude), "alt": ("f", height)}
            log.add("vehicle_global_position", t, **own)
        if row % 10 == 0:
            fix = {"lat": ("i", latitude * 1e7), "lon": ("i", longitude * 1e7)}
            fix |= {"alt": ("i", height * 1e3), "alt_ellipsoid": ("i", (height + GEOID_M) * 1e3)}
            if minor >= 15:
                fix = {"timestamp_sample": ("Q", 0), "latitude_deg": ("d", latitude)}
                fix |= {"longitude_deg": ("d", longitude), "altitude_msl_m": ("d", height)}
                fix |= {"altitude_ellipsoid_m": ("d", height + GEOID_M)}
            names = "vel_n_m_s", "vel_e_m_s", "vel_d_m_s", "eph", "epv", "s_variance_m_s"
            fix |= {name: ("f", v) for name, v in zip(names, VELOCITY_M_S + SIGMAS, strict=True)}
            fix |= {"time_utc_usec": ("Q", (UNIX_AT_BOOT_S + t) * 1e6), "vel_ned_valid": ("B", 1)}
            fix |= {"fix_type": ("B", 4 if t >= FIRST_FIX_S else 2)}
            log.add("vehicle_gps_position", t + JITTER_S[row % 3], **fix)
    return log.content()
