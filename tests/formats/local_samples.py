"""One synthetic event and two stations, typed in each format from its specification."""

from formats.samples import placed

HYPOINVERSE = "\n".join(
    [
        placed(1, "202103040506 95033S3000 70W1500  625", 137, "     77001D231"),
        "$1 a shadow line",
        placed(1, "ALPHAXX  HHZ IPU0202103040506 1222", 42, " 6381ES 2", 75, " 123", 92, " 45", 112, "00"),
        placed(1, "BB   XX  HHE    4202103040506    0", 42, " 1430ES 4"),
        placed(68, "77001"),
        "",
    ]
)
OLD_HYPOINVERSE = "\n".join(
    [
        placed(1, "2103040506 95033S3000 70 1500  625"),
        placed(1, "ALPHIPU0Z2103040506 1222", 32, " 6381ES 2", 95, "AHHZXX"),
        placed(1, "BB     4E2103040506    0", 32, " 1430ES 4", 96, "HHEXX"),
        placed(1, "CC     4E2103040506    0", 32, " 6000   0"),
        placed(68, "77001"),
        "",
    ]
)
HYPO71 = "\n".join(
    [
        placed(1, "ALPHIPU0 210304050612.12", 32, "63.71ES 2", 66, " 0.10", 78, "A"),
        placed(1, "BB       2103040506     ", 32, "14.30ES 4"),
        placed(18, "10"),
        "",
    ]
)
VELEST = """\
21 3 4  5 6  9.50 33.5000S  70.2500W   6.25   2.31     73      0.28  EVID: 77001
ALPHP0  2.72ALPHS1 54.31BB  S4  4.80

9999
"""
SEISCOMP = """\
<?xml version="1.0" encoding="UTF-8"?>
<seiscomp xmlns="http://geofon.gfz.de/ns/seiscomp-schema/0.13" version="0.13"><EventParameters>
<pick publicID="p1"><time><value>2021-03-04T05:06:12.22Z</value></time>
<waveformID networkCode="XX" stationCode="ALPHA"/><phaseHint>P</phaseHint></pick>
<pick publicID="p2"><time><value>2021-03-04T05:07:03.81Z</value></time>
<waveformID networkCode="XX" stationCode="ALPHA"/><phaseHint>P</phaseHint></pick>
<pick publicID="p3"><time><value>2021-03-04T05:06:14.30Z</value></time>
<waveformID networkCode="XX" stationCode="BB"/></pick>
<pick publicID="noise"><time><value>2021-03-04T09:00:00Z</value></time>
<waveformID networkCode="XX" stationCode="BB"/></pick>
<origin publicID="o1"><time><value>2021-03-04T05:06:09.5Z</value></time>
<latitude><value>-33.5</value></latitude><longitude><value>-70.25</value></longitude><depth><value>6.25</value></depth>
<arrival><pickID>p1</pickID><phase>P</phase><weight>1</weight></arrival>
<arrival><pickID>p2</pickID><phase>S</phase><weight>0.5</weight></arrival>
<arrival><pickID>p3</pickID><phase>S</phase><timeUsed>false</timeUsed><weight>1</weight></arrival>
<magnitude publicID="m1"><magnitude><value>2.31</value></magnitude><type>ML</type></magnitude></origin>
<event publicID="77001"><preferredOriginID>o1</preferredOriginID><originReference>o1</originReference></event>
</EventParameters></seiscomp>
"""
COMCAT = """\
#%id: The ID for the event.
#id = 77001
#time = 2021-03-04 05:06:09.500000
#latitude = -33.5000
#longitude = -70.2500
#depth = 6.25
#magnitude = 2.31
Channel,Distance,Azimuth,Phase,Arrival Time,Status,Residual,Weight
XX.ALPHA.HHZ.--,0.11,45.0,P,2021-03-04 05:06:12.220,manual,0.1,1.0
XX.ALPHA.HHE.--,0.11,45.0,S,2021-03-04 05:07:03.810,manual,0.1,0.5
XX.BB.HHE.00,0.12,90.0,S,2021-03-04 05:06:14.300,automatic,2.1,0.0
"""
BULLETINS = {
    "Hypoinverse": HYPOINVERSE,
    "old Hypoinverse": OLD_HYPOINVERSE,
    "HYPO71": HYPO71,
    "VELEST": VELEST,
    "VELEST by line": VELEST.split("\n")[0] + "\n  ALPHA   P   0   2.72\n  ALPHA   S   1  54.31\n  BB  S   4   4.80\n",
    "SeisComP": SEISCOMP,
    "ComCat": COMCAT,
    "GaMMA": "id,timestamp,prob,type,event_idx,weight_code\nXX.ALPHA,2021-03-04 05:06:12.22,0.9,P,77001,0\n"
    "XX.ALPHA,2021-03-04 05:07:03.81,0.9,S,77001,2\nXX.BB,2021-03-04 05:06:14.30,0.9,S,77001,4\n"
    "XX.BB,2021-03-04 09:00:00.00,0.3,P,-1,0\n",
    "PyOcto": "event_idx,pick_idx,station,phase,time,used\n77001,0,XX.ALPHA.,P,1614834372.22,true\n"
    "77001,1,XX.ALPHA.,S,1614834423.81,true\n77001,2,XX.BB.,S,1614834374.3,false\n",
    "scrtdd": "eventId,stationId,isotime,lowerUncertainty,upperUncertainty,type,networkCode,stationCode,status\n"
    "77001,XXALPHA,2021-03-04T05:06:12.22Z,0.1,0.3,P,XX,ALPHA,\n"
    "77001,XXALPHA,2021-03-04T05:07:03.81Z,0.1,0.1,S,XX,ALPHA,\n"
    "77001,XXBB,2021-03-04T05:06:14.3Z,0.1,0.1,S,XX,BB,rejected\n",
}
ORIGINS = {
    "event.dat": "20210304   5060950  -33.5000   -70.2500      6.250   2.3    0.15    0.51   0.02      77001\n",
    "reloc": "77001 -33.5 -70.25 6.25 1.0 2.0 3.0 4.0 5.0 6.0 2021 3 4 5 6 9.500 2.3 0 0 9 9 -9.000 0.043 1\n",
    "evlist": "2021  3  4  5  6  9.500 -33.50000 -70.25000  6.250 2.30 0.000 0.000 0.000 77001\n",
    "growclust_cat": "2021 3 4 5 6 9.500 77001 -33.5 -70.25 6.25 2.3 1 1 9 8 7 6 0.1 0.1 0.2 0.3 0.0 -33.4 -70.2 5\n",
    "table": "event_index,year,month,day,hour,minute,second,Lat (deg),Lon (°W),depth(m),mag\n"
    "77001,2021,3,4,5,6,9.5,-33.5,70.25,6250,2.3\n",
}
SEISAN = """\
RESET TEST(02)=500.0

 ALPHA3330.00S 7015.00W1400  0.10 0.18
- BB   430000N 1015000E1200

  6.0       0.0
  8.0      30.0    4.6   N

15.0 1100.2200. 1.714286
TES
"""
STATIONS = {
    "SEISAN": SEISAN,
    "Hypoinverse": placed(1, "ALPHA XX  HHZ  33 30.0000S 70 15.0000W1400", 50, " 0.10")
    + "\n"
    + placed(1, "BB    XX  HHZ   4 30.0000  10 15.0000E1200", 86, "-")
    + "\n",
    "VELEST": "(a5,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
    "ALPHA33.5000S  70.2500W  1400 1   1  0.10   0.18\nBB    4.5000N  10.2500E -1200 1   2  0.00   0.00\n\n",
    "NonLinLoc": "CONTROL 1 54321\nGTSRCE ALPHA LATLONDM 33 30.0 S 70 15.0 W 0 1.4\n"
    "GTSRCE BB LATLON 4.5 10.25 0.0 -1.2\n"
    "LOCDELAY ALPHA P 1 0.10\nLOCDELAY ALPHA S 1 0.18\n",
    "table": "id,lat,lon,Elevation [km a.s.l.],P delay (ms),s_delay,type,end\n"
    "ALPHA,-33.5,-70.25,1.4,100,0.18,broadband,3000-01-01\nBB,4.5,10.25,-1.2,0,0,OBS,9999-12-31\n",
}
INVENTORY = """\
<seiscomp version="0.13"><Inventory><network code="XX"><start>1980-01-01T00:00:00Z</start>
<station code="ALPHA"><start>2020-01-01T00:00:00Z</start><latitude>-33.5</latitude><longitude>-70.25</longitude>
<elevation>1400</elevation><sensorLocation code="00"><start>2020-01-01T00:00:00Z</start><elevation>1300</elevation>
<stream code="HHZ"><depth>100</depth></stream></sensorLocation></station></network></Inventory></seiscomp>
"""
MODELS = {
    "SEISAN": SEISAN,
    "VELEST": " title\n 2   vel,depth,vdamp\n 6.00  0.00 1.0  P-VELOCITY\n 8.00  30.00 1.0\n"
    " 2\n 3.50  0.00 1.0\n 4.60  30.00 1.0\n",
    "NonLinLoc": "# model\nLAYER 0.0 6.00 0.0 3.50 0.0 2.7 0.0\nLAYER 30.0 8.00 0.0 4.60 0.0 3.3 0.0\n",
    "nodes": "depth,vp,vs\n0,6.0,3.5\n30,6.0,3.5\n30,8.0,4.6\n",
    "bare nodes": "0.0 6.0 3.5\n30.0 6.0 3.5\n30.0 8.0 4.6\n",
    "units": "Depth (m),Vp (m/s),Vs [km/s]\n0,6000,3.5\n30000,8000,4.6\n",
    "metres": "Depth,Vp,Vs\n0,6000,3500\n30000,8000,4600\n",
    "ratio": "top,vp,Vp/Vs\n0,6.0,1.714286\n30,8.0,1.739130\n",
}
CRH = "P MODEL\n 6.00 0.00\n 8.0030.00\n"
DT_CT = "# 1 2\nALPHA 2.224 2.161 1.0 P\nALPHA 3.813 3.705 0.5 S\n"
