#!lua flags=no-writes
-- ARGV: commands, each with as many arguments as it needs and separated by spaces. Gives those that are denied.
local denied = {}
for _, command in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(command, '%S+') do words[#words + 1] = word end
  local known, permitted = pcall(redis.acl_check_cmd, unpack(words))
  if known and not permitted then denied[#denied + 1] = words[1] end
end
return denied
