-- A revocation: fence the socket and end its calls. With a token's hash, only if it used that.
-- One that is for good also stops the agent's mail, and its later logins.
--include agents/presence
local token_hash, for_good = unpack(ARGV)
if for_good == '1' and redis.call('EXISTS', agent) == 1 then redis.call('SET', revoked, 1) end
if conn > 0 and (token_hash == '' or token_hash == redis.call('HGET', presence, 'token_hash')) then
  go_offline(0)
  result.conn = conn + 1
  result.previous_node = node
  redis.call('HSET', presence, 'conn', result.conn, 'revoked', 1)
end
return cjson.encode(result)
