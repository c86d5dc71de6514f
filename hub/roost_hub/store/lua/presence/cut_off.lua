-- A revocation: fence the socket and end its calls. With a token's hash, only if it used that.
--include lib/presence
local token_hash = ARGV[1]
if conn > 0 and (token_hash == '' or token_hash == redis.call('HGET', presence, 'token_hash')) then
  go_offline(0)
  result.conn = conn + 1
  result.previous_node = node
  redis.call('HSET', presence, 'conn', result.conn, 'revoked', 1)
end
return cjson.encode(result)
