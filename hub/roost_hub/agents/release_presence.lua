-- A socket has closed. Does nothing if a newer one has logged in since.
--include agents/presence
local own_conn, grace = tonumber(ARGV[1]), tonumber(ARGV[2])
if conn == own_conn and node ~= '' then go_offline(now + grace) end
return cjson.encode(result)
